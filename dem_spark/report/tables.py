"""The tables that the card and the report share, as rows of text."""

from __future__ import annotations

from collections.abc import Callable

from dem_spark.report import formats
from dem_spark.report.shown import MASKED, Finding, Shown
from dem_spark.report.wording import MEASURES, estimate
from dem_spark.study.values import ARMS

Table = list[list[str]]


def _heading(shown: Shown, what: str) -> str:
    return f"{what} ({shown.confidence} CI){marked(shown, ', {}')}"


def marked(shown: Shown, form: str = " ({})", estimand: str = "") -> str:
    """Where the study's estimand is not that of the pairs, each figure names its own."""
    return form.format(estimand or shown.analysis.estimand) * (shown.analysis.estimand != "atm")


def estimates(finding: Finding, measure: str) -> tuple[str, str]:
    """The matched one, and the crude one."""
    matched = estimate(finding.effects[measure], finding.binary)
    crude = estimate(finding.crude[measure], finding.binary, interval=False)
    return MASKED if finding.masked else matched, MASKED if finding.crude_masked else crude


def effect_table(shown: Shown, finding: Finding) -> Table:
    rows = [["", _heading(shown, "Matched"), "", "Crude"]]
    indent = "  " * bool(finding.when)
    rows += [[f"By {finding.when}", "", "", ""]] * bool(finding.when)
    for measure, row in finding.effects.items():
        label = MEASURES[measure] if finding.outcome.kind != "continuous" else "Mean difference"
        matched, crude = estimates(finding, measure)
        p = "" if row["p_value"] is None else formats.p_value(row["p_value"])
        rows.append([indent + label, matched, p, crude])
    return rows


def patient_table(shown: Shown) -> Table:
    own = shown.patients
    matchable = [
        count if share is None else f"{count} ({formats.percent(share)})"
        for count, share in zip(own.matchable, own.shares, strict=True)
    ]
    return [
        ["", *shown.labels.values()],
        ["Patients", *own.cohort],
        ["Matchable", *matchable],
        ["Pairs", own.pairs, own.pairs],
        [f"Effective sample size{marked(shown)}", *own.effective],
    ]


def outcome_table(shown: Shown, finding: Finding) -> Table:
    rows = [["", *shown.labels.values()]]

    def add(label: str, text: Callable[[str], str]) -> None:
        rows.append([label, *(MASKED if finding.masked else text(arm) for arm in ARMS)])

    show, name = (formats.percent, "Risk") if finding.binary else (formats.mean, "Mean")
    atm, own, effect = marked(shown, estimand="atm"), finding.summary, finding.effects["difference"]
    if finding.binary:
        rows.append(["Crude events/patients", *finding.crude_events])
    if atm:
        add(name + marked(shown), lambda arm: show(effect[f"mean_{arm}"]))
    if finding.binary:
        add(f"Expected events{atm}", lambda arm: f"{own[f'expected_{arm}']:,.2f}")
    add(f"{name} in the pairs{atm}", lambda arm: show(own[f"mean_{arm}"]))
    if finding.binary:
        label = f"Events over all matchings{atm}"
        add(label, lambda arm: f"{own[f'min_{arm}']:,} to {own[f'max_{arm}']:,}")
    return rows


def subgroup_table(shown: Shown, findings: list[Finding]) -> Table:
    measures = {finding.measure for finding in findings}
    what = "Estimate" if len(measures) > 1 else "Difference"
    what = "Hazard ratio" if measures == {"hazard_ratio"} else what
    return [["", "Pairs", _heading(shown, what), "Crude"]] + [
        [f.title if f.subgroup == "all" else f.subgroup_name, f.pairs, *estimates(f, f.measure)]
        for f in findings
    ]


def round_table(shown: Shown) -> Table:
    first = next((f for f in shown.overall if f.variable == shown.rounds_of), None)
    what = "so far" if first and first.measure == "hazard_ratio" else "difference so far"
    table = [["Round", "Pairs added", f"{first.title}: {what}{marked(shown)}" if first else ""]]
    for number, (pairs, row) in enumerate(shown.rounds):
        so_far = "" if not first else estimate(row, first.binary) if row else MASKED
        table.append([str(number) if number else "0 (exact)", pairs, so_far])
    return table
