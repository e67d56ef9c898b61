"""The tables that the card and the report share, as rows of text."""

from __future__ import annotations

from dem_spark.outcomes.binary import RISK_DIFFERENCE
from dem_spark.outcomes.time.contrasts import RMST_DIFFERENCE
from dem_spark.report import effectiveness
from dem_spark.report.reasons import Reason, masked
from dem_spark.report.shown import Finding, Section, Shown
from dem_spark.stats.measure import Measure
from dem_spark.stats.schemas import Row
from dem_spark.study import formats
from dem_spark.study.estimands import ATM, Estimand
from dem_spark.study.values import ARMS

Table = list[list[str]]


class EffectTable(Table):
    """Its estimates and p-values are set flush left, like its labels."""


def heading(shown: Shown, what: str) -> str:
    estimand = "" if shown.phrases.estimated_whom else marked(shown, ", {}")
    return f"{what} ({shown.confidence} CI){estimand}"


def marked(shown: Shown, form: str = " ({})", estimand: Estimand | None = None) -> str:
    """Where the study's estimand is not that of the pairs, each figure names its own."""
    return "" if shown.estimand.is_of_pairs else form.format((estimand or shown.estimand).name)


def _unless(reason: Reason | None, text: str) -> str:
    return masked(reason) if reason else text


def estimates(finding: Finding, measure: Measure) -> tuple[str, str]:
    """The matched estimate, and the crude one."""
    matched = measure.text(finding.effects[measure])
    crude = measure.text(finding.crude[measure], interval=False)
    return _unless(finding.masked_for, matched), _unless(finding.crude_masked_for, crude)


def effect_table(shown: Shown, finding: Finding) -> Table:
    rows = EffectTable([["", heading(shown, "Matched"), "", "Crude"]])
    indent = "  " if finding.when else ""
    if finding.when:
        rows.append([f"By {finding.when}", "", "", ""])
    for measure, row in finding.effects.items():
        matched, crude = estimates(finding, measure)
        rows.append([indent + measure.label, matched, p_value(row), crude])
        if effectiveness.is_given(shown, measure):
            matched = _unless(finding.masked_for, effectiveness.text(row))
            crude = effectiveness.text(finding.crude[measure], interval=False)
            label = indent + effectiveness.label(measure)
            rows.append([label, matched, "", _unless(finding.crude_masked_for, crude)])
    return rows


def p_value(row: Row) -> str:
    return "" if row["p_value"] is None else formats.p_value(row["p_value"])


def conditional_table(shown: Shown, finding: Finding) -> Table:
    rows = EffectTable([["", f"Within clusters ({shown.confidence} CI)", ""]])
    for measure, row, reason in finding.conditional:
        rows.append([measure.label, _unless(reason, measure.text(row)), p_value(row)])
    return rows


def rate_rows(shown: Shown, whole: Finding, whom: str = "") -> Table:
    """A time outcome's figures by group, for its finding on the whole follow-up."""
    outcome, rates = whole.outcome, shown.rates.get(whole.outcome.name)
    rows = [[f"Events, weighted{whom}", *whole.events]] if whole.events else []
    if not rates:
        return rows
    finding, unit = rates.finding, outcome.time_unit
    row, figure = finding.effects[finding.measure], finding.measure.compares
    assert figure
    times = [
        _unless(
            finding.masked_for,
            formats.mean((row[f"person_time_{arm}"] or 0) / (unit.per_year if unit else 1)),
        )
        for arm in ARMS
    ]
    return [
        *rows,
        [f"{'Person-years' if unit else 'Person-time'}, weighted{whom}", *times],
        [f"Rate{figure.unit}{whom}", *compared(finding, finding.measure)],
        [f"Median follow-up{whom}", *rates.median_follow_up],
    ]


def restricted_mean_row(finding: Finding, whom: str = "") -> list[str]:
    outcome, measure = finding.outcome, finding.measure_named(RMST_DIFFERENCE.name)
    assert measure
    starts_late = 0 < outcome.window.start < (finding.time or 0)
    start = f" from {outcome.moment(outcome.window.start)}" if starts_late else ""
    unit = f", in {outcome.time_unit.name}" if outcome.time_unit else ""
    label = f"Restricted mean (RMST){start} to {finding.when}{unit}{whom}"
    return [label, *compared(finding, measure)]


def patient_table(shown: Shown) -> Table:
    patients = shown.patients
    matchable = [
        count if share is None else f"{count} ({formats.percent(share)})"
        for count, share in zip(patients.matchable, patients.shares, strict=True)
    ]
    return [
        ["", *shown.labels.values()],
        [shown.phrases.members, *patients.cohort],
        ["Matchable", *matchable],
        *([["Pairs", patients.pairs, patients.pairs]] if shown.phrases.counts_pairs else []),
        [f"Effective sample size{marked(shown)}", *patients.effective],
    ]


def outcome_table(shown: Shown, finding: Finding) -> Table:
    rows = [["", *shown.labels.values()]]
    if finding.crude_events:
        rows.append(["Crude events/patients", *finding.crude_events])
    for line in finding.outcome.lines(shown.estimand):
        if line.needs_matched_sets and not shown.phrases.has_matched_sets:
            continue
        row = finding.summary if line.of_pairs else finding.effects[finding.measure]
        label = line.label + marked(shown, estimand=ATM if line.of_pairs else None)
        reason = finding.masked_for
        rows.append([label, *(masked(reason) if reason else line.text(row, arm) for arm in ARMS)])
    return rows


def curve_tables(shown: Shown, section: Section) -> list[Table]:
    """For an outcome that has curves: its risks at the horizons, its effects, and the details."""
    curves, whom = shown.curves.get(section.outcome.name), marked(shown)
    groups = list(curves.groups.values()) if curves else []
    labels, whole = ["", *shown.labels.values()], section.findings[-1]
    horizons = [finding for finding in section.findings if finding.time is not None]
    risks, details = [labels], [labels]
    for finding in horizons:
        risks.append([f"Risk by {finding.when}{whom}", *compared(finding, RISK_DIFFERENCE)])
        details.append(restricted_mean_row(finding, whom))
    risks += rate_rows(shown, whole, whom)
    for finding in (finding for finding in horizons if finding.known and groups):
        at_risk = (group.at_risk[finding.time or 0].text() for group in groups)
        details.append([f"At risk at {finding.when}, weighted{whom}", *at_risk])
    undrawn = masked(whole.masked_for or Reason.ENDINGS)
    totals = [group.totals for group in groups] or [[undrawn] * 4] * 2
    event, competing, censoring, early = zip(*totals, strict=True)
    if start := section.outcome.window.start:
        details.append([f"Matchable, not followed beyond {section.outcome.moment(start)}", *early])
    details.append(["Matchable, with the event", *event])
    if section.outcome.competing_events(shown.names):
        details.append(["Matchable, with a competing event", *competing])
    details.append(["Matchable, with censoring", *censoring])
    details.append([shown.phrases.crude_events, *whole.crude_events])
    first, *others = (effect_table(shown, finding) for finding in section.findings)
    effects = EffectTable(first + [row for table in others for row in table[1:]])
    if rates := shown.rates.get(section.outcome.name):
        effects += effect_table(shown, rates.finding)[1:]
    return [risks, effects, details]


def compared(finding: Finding, measure: Measure) -> list[str]:
    figure, row = measure.compares, finding.effects[measure]
    assert figure
    if finding.masked_for:
        return [masked(finding.masked_for)] * len(ARMS)
    return [figure.text(row[f"{figure.column}_{a}"]) for a in ARMS]


def section_tables(shown: Shown, section: Section) -> list[Table]:
    """The tables of an outcome that is given in full."""
    if section.outcome.has_curves:
        tables = curve_tables(shown, section)
    else:
        tables = [table(shown, section.lead) for table in (effect_table, outcome_table)]
    tables.append(conditional_table(shown, section.findings[-1]))
    return [table for table in tables if table[1:]]


def subgroup_table(shown: Shown, findings: list[Finding]) -> Table:
    kinds = {f.measure.label if f.measure.is_ratio else "Difference" for f in findings}
    what = kinds.pop() if len(kinds) == 1 else "Estimate"
    table = [["", "Pairs", heading(shown, what), "Crude"]] + [
        [f.title if f.subgroup == "all" else f.subgroup_name, f.pairs, *estimates(f, f.measure)]
        for f in findings
    ]
    return table if shown.phrases.counts_pairs else [[row[0], *row[2:]] for row in table]


def round_table(shown: Shown) -> Table:
    first = next((f for f in shown.overall if f.variable == shown.rounds_of), None)
    what = "so far" if first and first.measure.is_ratio else "difference so far"
    table = [["Round", "Pairs added", f"{first.title}: {what}{marked(shown)}" if first else ""]]
    for number, (pairs, row) in enumerate(shown.rounds):
        so_far = ""
        if first:
            so_far = first.measure.text(row) if row else masked(first.masked_for or Reason.ROUND)
        table.append([str(number) if number else "0 (exact)", pairs, so_far])
    return table
