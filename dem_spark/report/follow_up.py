"""What the card, the report and the methods paragraph say about a time outcome."""

from __future__ import annotations

from collections.abc import Iterator

from dem_spark.report import formats
from dem_spark.report.content import Content, Finding, Section
from dem_spark.report.masking import MASKED, Mask
from dem_spark.report.steps import Shown
from dem_spark.report.tables import Table, crude_events, effect_table
from dem_spark.study.definition import ARMS, Outcome
from dem_spark.study.words import listing


def tables(content: Content, section: Section, mask: Mask) -> list[Table]:
    """The risks at the horizons come first."""
    shown = Shown(content, section, mask)
    heading = ["", *content.labels.values()]
    horizons = [finding for finding in section.findings if finding.time is not None]
    risks, details = [heading], [heading]
    for finding in horizons:
        risks.append([f"Risk by {finding.when}", *_means(finding, "difference", mask)])
        details.append(
            [f"Restricted mean (RMST) to {finding.when}", *_means(finding, "rmst_difference", mask)]
        )
    for finding in (finding for finding in horizons if finding.known):
        at_risk = (shown.at_risk(arm, finding.time or 0) for arm in ARMS)
        details.append(
            [
                f"At risk at {finding.when}, weighted",
                *([MASKED] * 2 if mask.hides(finding) else at_risk),
            ]
        )
    totals = [content.survival("all", section.outcome.name, arm).totals for arm in ARMS]
    hidden = shown.hides_totals()
    for label, *counts in zip(
        ("the event", "a competing event", "censoring"), *totals, strict=True
    ):
        if label != "a competing event" or _competing(content, section.outcome):
            details.append(
                [f"Matchable, with {label}", *(MASKED if hidden else f"{n:,}" for n in counts)]
            )
    whole = section.findings[-1]
    crude = [whole.crude["hazard_ratio"][f"events_{arm}"] for arm in ARMS]
    unmatched = (events - own[0] for events, own in zip(crude, totals, strict=True))
    reveals = hidden or mask.small(*unmatched)
    details.append(
        ["Crude events/patients", *([MASKED] * 2 if reveals else crude_events(whole, mask))]
    )
    first, *others = (effect_table(content, finding, mask) for finding in section.findings)
    effects = first + [row for table in others for row in table[1:]]
    return [*[risks] * bool(horizons), effects, details]


def timing(content: Content, outcome: Outcome) -> tuple[str, str]:
    """The names of `since`, if any, and of `time`."""
    return content.names.column(outcome.since or ""), content.names.column(outcome.time or "")


def notes(content: Content, outcome: Outcome) -> list[str]:
    since, time = timing(content, outcome)
    span = f"days from '{since}' to '{time}'" if since else f"'{time}'"
    found = [f"Time is {'counted in ' * bool(outcome.since)}{span}."]
    if competing := _competing(content, outcome):
        found.append(f"Competing events: {competing}. The hazard ratio is cause-specific.")
    if not outcome.at:
        found.append("Give `at` for the risks at chosen times.")
    return [" ".join(found)]


def further_notes(content: Content, sections: list[Section]) -> list[str]:
    """For the outcomes that get only a row each."""
    timed = (section.outcome for section in sections if section.outcome.time)
    return [f"{content.names.column(o.name)}: {note}" for o in timed for note in notes(content, o)]


def method(content: Content, outcome: Outcome) -> Iterator[str]:
    """The sentences of the methods paragraph."""
    names, (since, time) = content.names, timing(content, outcome)
    span = f"counted in days from {since} to" if since else "taken from"
    competing = _competing(content, outcome, quote="")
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


def _means(finding: Finding, measure: str, mask: Mask) -> list[str]:
    show = formats.percent if measure == "difference" else formats.mean
    means = (finding.effects[measure][f"mean_{arm}"] for arm in ARMS)
    return [MASKED if mask.hides(finding) else show(mean) for mean in means]


def _competing(content: Content, outcome: Outcome, quote: str = "'") -> str:
    values = content.manifest.get("competing", {}).get(outcome.name, [])
    named = listing((content.names.value(outcome.name, v) for v in values if v), 10, quote)
    return " and ".join(filter(None, [named, "other values" * (None in values)]))
