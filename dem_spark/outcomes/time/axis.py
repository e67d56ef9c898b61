"""The days of a follow-up, which are dates or numbers, become times."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from dem_spark.matching import days
from dem_spark.matching.days import Form
from dem_spark.study.times import DAYS, Day

if TYPE_CHECKING:
    from dem_spark.outcomes.time.base import FollowUpOutcome
    from dem_spark.reading.source import Patients, Source


def forms(outcome: FollowUpOutcome, source: Source) -> dict[Day, Form]:
    return days.forms(outcome.days, source.patients)


def problems(
    outcome: FollowUpOutcome, known: Mapping[Day, Form], on_calendar: bool
) -> Iterator[str]:
    start = f"The follow-up of '{outcome.name}'"
    if problem := days.form_problem(start, known, on_calendar):
        yield problem
    elif (dates := days.having(known, Form.DATES)) and not outcome.since:
        yield (
            f"{start} has dates ({dates}), but no start. Name the column of the start date in "
            "`since`, in the outcome or in `follow_up`."
        )
    elif on_calendar and outcome.unit not in (None, DAYS):
        yield wrong_unit(outcome)


def wrong_unit(outcome: FollowUpOutcome) -> str:
    return (
        f"The follow-up of '{outcome.name}' comes from dates, which give days, so it takes no "
        "other `unit`. Remove that, and write the unit into each time: at: [1 year, 5 years]."
    )


def unknown_unit(outcome: FollowUpOutcome) -> str:
    return (
        f"The times of '{outcome.name}' are numbers of an unknown unit, so "
        f"{outcome.typed[0].words} has no place among them. Set `unit` to days, months or years."
    )


def point(outcome: FollowUpOutcome, patients: Patients, day: Day) -> str:
    """SQL for a day, as a date or as a number."""
    return days.point(day, patients, outcome.on_calendar)


def earliest(outcome: FollowUpOutcome, patients: Patients, some: Sequence[Day]) -> str:
    """SQL for the time from the start to the first of these days, or null if all are blank.

    With no start, it is that day's place on the axis.
    """
    if not outcome.since:
        return days.first_number(some, patients, outcome.on_calendar)
    first = days.least([point(outcome, patients, day) for day in some])
    start = point(outcome, patients, outcome.since)
    if outcome.on_calendar:
        return f"CAST(datediff({first}, {start}) AS DOUBLE)"
    return f"({first} - {start})"
