"""What the card and the methods paragraph say of a time outcome."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from dem_spark.outcomes.rate_measures import PER_1000
from dem_spark.reading.names import Names
from dem_spark.study.times import Day, day_text
from dem_spark.study.words import enumerated

if TYPE_CHECKING:
    from dem_spark.outcomes.time.base import FollowUpOutcome


_QUOTE = "'"


def columns(days: Sequence[Day], names: Names, quote: str, last: str = "or") -> str:
    """The columns by their titles, and fixed days as they are."""
    words = [quote + names.column(d) + quote if isinstance(d, str) else day_text(d) for d in days]
    return enumerated(words, last) if words else ""


def first_of(days: Sequence[Day], names: Names, quote: str) -> str:
    return ("the first of " if len(days) > 1 else "") + columns(days, names, quote, "and")


def has_start(outcome: FollowUpOutcome) -> bool:
    return bool(outcome.since) or outcome.from_the_match


def start(outcome: FollowUpOutcome, names: Names, quote: str) -> str:
    return columns([outcome.since], names, quote) if outcome.since else "the match"


def span(outcome: FollowUpOutcome, names: Names, quote: str) -> str:
    """From where its time runs, to its own end."""
    unit = f" in {outcome.time_unit.name}" if outcome.time_unit else ""
    since = f" from {start(outcome, names, quote)}" if has_start(outcome) else ""
    return f"counted{unit}{since} to {first_of(outcome.ends, names, quote)}"


def notes(outcome: FollowUpOutcome, names: Names) -> Iterator[str]:
    yield f"Time is {outcome.definition(names, _QUOTE)}."
    if outcome.until:
        yield f"Patients are censored at {first_of(outcome.until, names, _QUOTE)}."
    if competing := outcome.competing_events(names):
        yield f"Competing events: {competing}. The hazard ratio is cause-specific."
    if not outcome.window.is_whole:
        among = ", among those who were followed so long" if outcome.window.start else ""
        yield f"Only the time {outcome.window_words} counts{among}."
    if not outcome.at:
        yield "Give `at` for the risks at chosen times."
    if not outcome.time_unit:
        yield f"Give `unit` for rates{PER_1000}."


def method(outcome: FollowUpOutcome, names: Names) -> Iterator[str]:
    yield f"For {names.column(outcome.name)}, follow-up time was {outcome.definition(names, '')}."
    if outcome.until:
        yield f"Patients were censored at {first_of(outcome.until, names, '')}."
    if outcome.until and outcome.competing:
        yield "On one day, the event outranked a competing one, and both outranked censoring."
    curve, mean, hazard = "one minus the weighted Kaplan–Meier", "event-free time", "hazard"
    if competing := outcome.competing_events(names, quote=""):
        yield f"Competing events were: {competing}."
        curve, hazard = "the weighted Aalen–Johansen", "cause-specific hazard"
        mean = "the horizon less the mean time lost to the event"
    if not outcome.window.is_whole:
        yield f"Only events and person-time {outcome.window_words} were counted."
    if outcome.window.start:
        yield (
            "Patients whose follow-up ended earlier were left out of these estimates, and the "
            "matching was not repeated. Horizons were still counted from the start."
        )
    yield f"Cumulative incidence was estimated by {curve} estimator."
    if horizons := list(map(outcome.moment, outcome.horizons_inside)):
        yield (
            f"At {enumerated(horizons)}, we compared the risks by their difference and ratio, and "
            f"the restricted means ({mean}) by their difference."
        )
    ties = "Breslow" if outcome.from_the_match else "Efron"
    yield (
        f"The {hazard} ratio is from a weighted Cox model on the treatment alone, with {ties}'s "
        "method for ties."
    )
