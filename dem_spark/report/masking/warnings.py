"""The warnings as text, less what they tell of small counts and of masked rows."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

from dem_spark.checks import case_control, catalog, risk_sets
from dem_spark.checks.diagnostic import Check, Count, Diagnostic, Place, Severity
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.characteristics import Columns
from dem_spark.report.masking.content import Content
from dem_spark.report.shown import Finding, ShownWarning
from dem_spark.study.layout import Lost
from dem_spark.study.words import counted, fold

_ABOUT_EVERYONE = (
    catalog.NO_EVENT_SEEN,
    catalog.ALL_HAVE_EVENT,
    catalog.ALL_END_IN_EVENT,
    case_control.NOBODY_EXPOSED,
    case_control.ALL_EXPOSED,
)


def warnings(
    content: Content,
    rule: Rule,
    findings: list[Finding],
    columns: Columns,
    conditions: Collection[str],
) -> list[ShownWarning]:
    """`conditions` are what may be shown of `where`."""
    silenced = {check.code for check in _silenced(content, rule)}
    places = _shown_places(findings)
    untold = {f.outcome.name for f in findings if f.subgroup == "all" and f.crude_masked}
    concerned = {
        *columns.reasons,
        *untold,
        *content.analysis.by,
        *filter(None, [content.analysis.treated_on]),
    }
    shown = []
    for diagnostic in content.diagnostics:
        visible = [place for place in diagnostic.places if places is None or place in places]
        if diagnostic.code in silenced or (diagnostic.places and not visible):
            continue
        is_concerned = diagnostic.subject in concerned or _splits_a_step(content, rule, diagnostic)
        parts = _counts(diagnostic, rule, is_concerned)
        if rule.min_cell:
            parts |= {name: re.split(r"[/\\]", path)[-1] for name, path in diagnostic.paths.items()}
        masked = replace(
            diagnostic,
            counts={},
            values=_values(diagnostic, rule, columns, conditions),
            paths={},
            places=[_without_rare_name(content, place) for place in visible],
            words={**diagnostic.words, **diagnostic.paths, **parts},
        )
        shown.append(ShownWarning(masked.text(), diagnostic.severity))
    opaque = sum(diagnostic.code == catalog.OPAQUE.code for diagnostic in content.diagnostics)
    if opaque and rule.min_cell:
        text = (
            f"An earlier release stored {counted(opaque, 'warning')} as text that cannot be "
            "masked, which this page leaves out. Read the result's `warnings`, or run the study "
            "again."
        )
        shown.append(ShownWarning(text, Severity.WARNING))
    return list(dict.fromkeys(shown))


def _without_rare_name(content: Content, place: Place) -> Place:
    stand_in = content.names.withheld.get((str(place.outcome), str(place.level)))
    return place._replace(level=stand_in) if stand_in else place


def _silenced(content: Content, rule: Rule) -> Iterator[Check]:
    yield catalog.IMBALANCE
    if rule.min_cell:
        yield catalog.OPAQUE
    if rule.small(*content.both("matchable")) and content.both("n").min() < 4 * rule.min_cell:
        yield catalog.FEW_MATCHES
    if rule.small(*content.both("n")):
        yield from _ABOUT_EVERYONE


def _splits_a_step(content: Content, rule: Rule, diagnostic: Diagnostic) -> bool:
    """Whether its people, less those of a step in the flow, would give a small count."""
    if diagnostic.code != risk_sets.EVENTS_ON_THE_DAY_OF_TREATMENT.code:
        return False
    step = next(s for s in content.tables.rows("attrition") if s["step"] == Lost.ON_LAST_DAY.label)
    everyone, leaving = step["removed_treated"], step["patients_removed"]
    return rule.small(leaving, everyone - leaving, everyone - diagnostic.counts["people"].number)


def _shown_places(findings: list[Finding]) -> set[Place] | None:
    """None if no finding is masked."""
    shown = [finding for finding in findings if not finding.masked]
    if len(shown) == len(findings):
        return None
    empty = {Place(finding.subgroup) for finding in shown if finding.lacks_pairs}
    return empty | {Place(finding.subgroup, *finding.variable) for finding in shown}


def _counts(diagnostic: Diagnostic, rule: Rule, concerned: bool) -> dict[str, str]:
    """A count about a column with masked rows, which is then `concerned`, may be one of theirs."""
    numbers = [count.number for count in diagnostic.counts.values()]
    if len(numbers) > 1:
        hidden = rule.small(*numbers, max(numbers) - min(numbers))
    else:
        hidden = concerned and rule.has_met_small

    def text(count: Count) -> str:
        if hidden:
            return f"some {count.noun}s"
        return (
            f"fewer than {rule.min_cell} {count.noun}s" if rule.small(count.number) else str(count)
        )

    return {name: text(count) for name, count in diagnostic.counts.items()}


def _values(
    diagnostic: Diagnostic, rule: Rule, columns: Columns, conditions: Collection[str]
) -> dict[str, int]:
    """A value is named if enough patients have it, and Table 1 does not withhold its name."""
    if diagnostic.code == catalog.WHERE_MISSPELT.code:
        typed = (value for value in diagnostic.values if any(value in c for c in conditions))
        return dict.fromkeys(typed, 0)
    common = {value: n for value, n in diagnostic.values.items() if not rule.small(n)}
    if diagnostic.subject not in columns.unnamed:
        return common
    named = {fold(row.level or "") for row in columns.shown if row.covariate == diagnostic.subject}
    return {value: n for value, n in common.items() if fold(value) in named}
