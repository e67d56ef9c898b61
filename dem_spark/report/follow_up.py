"""What the card, the report and the methods paragraph say about a time outcome."""

from __future__ import annotations

from collections.abc import Iterator

from dem_spark.report import formats
from dem_spark.report.shown import MASKED, Finding, Section, Shown
from dem_spark.report.tables import Table, effect_table, marked
from dem_spark.study.values import ARMS, Outcome
from dem_spark.study.words import listing


def tables(shown: Shown, section: Section) -> list[Table]:
    """The risks at the horizons come first."""
    curves, whom = shown.curves.get(section.outcome.name), marked(shown)
    groups = list(curves.groups.values()) if curves else []
    heading = ["", *shown.labels.values()]
    horizons = [finding for finding in section.findings if finding.time is not None]
    risks, details = [heading], [heading]
    for finding in horizons:
        risks.append([f"Risk by {finding.when}{whom}", *_means(finding, "difference")])
        label = f"Restricted mean (RMST) to {finding.when}{whom}"
        details.append([label, *_means(finding, "rmst_difference")])
    for finding in (finding for finding in horizons if finding.known and groups):
        at_risk = (own.at_risk[finding.time or 0] for own in groups)
        details.append([f"At risk at {finding.when}, weighted{whom}", *at_risk])
    totals = [own.totals for own in groups] or [[MASKED] * 3] * 2
    for label, *counts in zip(
        ("the event", "a competing event", "censoring"), *totals, strict=True
    ):
        if label != "a competing event" or _competing(shown, section.outcome):
            details.append([f"Matchable, with {label}", *counts])
    details.append(["Crude events/patients", *section.findings[-1].crude_events])
    first, *others = (effect_table(shown, finding) for finding in section.findings)
    effects = first + [row for table in others for row in table[1:]]
    return [*[risks] * bool(horizons), effects, details]


def timing(shown: Shown, outcome: Outcome) -> tuple[str, str]:
    """The names of `since`, if any, and of `time`."""
    return shown.names.column(outcome.since or ""), shown.names.column(outcome.time or "")


def notes(shown: Shown, outcome: Outcome) -> list[str]:
    since, time = timing(shown, outcome)
    span = f"days from '{since}' to '{time}'" if since else f"'{time}'"
    found = [f"Time is {'counted in ' * bool(outcome.since)}{span}."]
    if competing := _competing(shown, outcome):
        found.append(f"Competing events: {competing}. The hazard ratio is cause-specific.")
    if not outcome.at:
        found.append("Give `at` for the risks at chosen times.")
    return [" ".join(found)]


def further_notes(shown: Shown, sections: list[Section]) -> list[str]:
    """For the outcomes that get only a row each."""
    timed = (section.outcome for section in sections if section.outcome.time)
    return [f"{shown.names.column(o.name)}: {note}" for o in timed for note in notes(shown, o)]


def method(shown: Shown, outcome: Outcome) -> Iterator[str]:
    """The sentences of the methods paragraph."""
    names, (since, time) = shown.names, timing(shown, outcome)
    span = f"counted in days from {since} to" if since else "taken from"
    competing = _competing(shown, outcome, quote="")
    coding = ""
    if not outcome.is_yes_no:
        event, censored = (
            " or ".join(names.value(outcome.name, value) for value in side)
            for side in (outcome.event, outcome.censored)
        )
        coding = f"; {event} was the event, and {censored} was censored"
    yield f"For {names.column(outcome.name)}, follow-up time was {span} {time}{coding}."
    if competing:
        yield f"Competing events were: {competing}."
    curve = "the weighted Aalen–Johansen" if competing else "one minus the weighted Kaplan–Meier"
    yield f"Cumulative incidence was estimated by {curve} estimator."
    if outcome.at:
        times = ", ".join(map(formats.moment, outcome.at)) + " days" * bool(outcome.since)
        mean = (
            "the horizon less the mean time lost to the event" if competing else "event-free time"
        )
        yield (
            f"At {times}, we compared the risks by their difference and ratio, and the restricted "
            f"means ({mean}) by their difference."
        )
    yield (
        f"The {'cause-specific ' * bool(competing)}hazard ratio is from a weighted Cox model on "
        "the treatment alone, with Efron's method for ties. Variances are from each patient's "
        "influence on the estimate, and censoring was assumed to be independent in each group."
    )


def _means(finding: Finding, measure: str) -> list[str]:
    show = formats.percent if measure == "difference" else formats.mean
    means = (finding.effects[measure][f"mean_{arm}"] for arm in ARMS)
    return [MASKED if finding.masked else show(mean) for mean in means]


def _competing(shown: Shown, outcome: Outcome, quote: str = "'") -> str:
    values = shown.facts.get("competing", {}).get(outcome.name, [])
    named = listing((shown.names.value(outcome.name, v) for v in values if v), 10, quote)
    return " and ".join(filter(None, [named, "other values" * (None in values)]))
