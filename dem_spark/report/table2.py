"""Table 2: each outcome's events, rates and risks by group, and then its effects."""

from __future__ import annotations

from collections.abc import Iterator

from dem_spark.outcomes.time.contrasts import HAZARD_RATIO
from dem_spark.report import case_control, effectiveness
from dem_spark.report.reasons import MASKED
from dem_spark.report.shown import Finding, Section, Shown
from dem_spark.report.tables import (
    Table,
    compared,
    heading,
    p_value,
    rate_rows,
    restricted_mean_row,
)
from dem_spark.stats.measure import Measure
from dem_spark.stats.schemas import Row
from dem_spark.study.values import ARMS


def table2(shown: Shown) -> Table:
    """As plain text. Each estimate has its note in its row, so that no file can part the two."""
    if shown.analysis.case:
        return case_control.table2(shown)
    groups = [f"{label}, matched" for label in shown.labels.values()]
    effects = [
        heading(shown, "Effect"),
        "p",
        f"{shown.phrases.crude_heading} ({shown.confidence} CI)",
        "Note",
    ]
    table = [
        ["Outcome", *groups, *effects],
        [shown.phrases.matchable_row, *shown.patients.matchable],
        ["Sum of weights", *[shown.patients.weight] * len(ARMS)],
    ]
    for section in shown.sections:
        table.append([section.title])
        rows = [*_by_group(shown, section), *_effects(shown, section)]
        table += [[f"  {label}", *cells] for label, *cells in rows]
    return [[*map(str, row), *[""] * (len(table[0]) - len(row))] for row in table]


def _inside_the_window(section: Section) -> list[Finding]:
    times = (*section.outcome.horizons_inside, None)
    return [finding for finding in section.findings if finding.time in times]


def _by_group(shown: Shown, section: Section) -> Iterator[list[str]]:
    *horizons, whole = _inside_the_window(section)
    outcome = section.outcome
    if not shown.has_pairs:
        return
    if not outcome.has_curves:
        if outcome.has_events:
            yield [f"{outcome.events_label}, weighted", *whole.events]
        row = whole.effects[whole.measure]
        for line in outcome.estimand_lines():
            yield [line.label, *(MASKED if whole.masked else line.text(row, arm) for arm in ARMS)]
        return
    if (start := outcome.window.start) and (curves := shown.curves.get(outcome.name)):
        at_risk = (group.at_risk[start].text() for group in curves.groups.values())
        yield [f"At risk after {outcome.moment(start)}, weighted", *at_risk]
    yield from rate_rows(shown, whole)
    for finding in horizons:
        yield [f"Risk by {finding.when}", *compared(finding, finding.measure)]
    yield from map(restricted_mean_row, horizons)


def _effects(shown: Shown, section: Section) -> Iterator[list[str]]:
    rates = shown.rates.get(section.outcome.name)
    for finding in [*_inside_the_window(section), *([rates.finding] if rates else [])]:
        for measure, row in finding.effects.items():
            crude = (
                MASKED if finding.crude_masked else measure.text(finding.crude[measure], unit=False)
            )
            yield _effect(_label(finding, measure), measure, row, finding.masked, crude)
            if effectiveness.is_given(shown, measure):
                yield _effectiveness(finding, measure)
    for measure, row, reason in section.findings[-1].conditional:
        yield _effect(f"{measure.label}, within clusters", measure, row, reason is not None)


def _effectiveness(finding: Finding, measure: Measure) -> list[str]:
    row, label = finding.effects[measure], effectiveness.label(measure)
    matched = MASKED if finding.masked else effectiveness.text(row)
    crude = MASKED if finding.crude_masked else effectiveness.text(finding.crude[measure])
    when = finding.when and f" by {finding.when}"
    return [label + when, *[""] * len(ARMS), matched, "", crude, row["note"] or ""]


def _label(finding: Finding, measure: Measure) -> str:
    if measure == HAZARD_RATIO and finding.outcome.competing_events(finding.names):
        return f"{measure.label}, cause-specific"
    when = finding.when and f" by {finding.when}"
    unit = f", in{measure.unit.short}" if measure.unit.short else measure.unit.long
    return measure.label + when + unit


def _effect(label: str, measure: Measure, row: Row, masked: bool, crude: str = "") -> list[str]:
    estimate = MASKED if masked else measure.text(row, unit=False)
    return [label, *[""] * len(ARMS), estimate, p_value(row), crude, row["note"] or ""]
