"""The tables that the card and the report share, as rows of text."""

from __future__ import annotations

from dem_spark.report import formats
from dem_spark.report.content import Content, Finding
from dem_spark.report.masking import MASKED, Mask
from dem_spark.report.wording import MEASURES, estimate
from dem_spark.study.definition import ARMS

Table = list[list[str]]


def effect_table(content: Content, finding: Finding, mask: Mask) -> Table:
    rows = [["", f"Matched ({content.confidence} CI)", "", "Crude"]]
    indent = "  " * bool(finding.when)
    rows += [[f"By {finding.when}", "", "", ""]] * bool(finding.when)
    for measure, row in finding.effects.items():
        label = MEASURES[measure] if finding.outcome.kind != "continuous" else "Mean difference"
        hidden = mask.hides(finding)
        crude = estimate(finding.crude[measure], finding.binary, interval=False)
        rows.append(
            [
                indent + label,
                MASKED if hidden else estimate(row, finding.binary),
                "" if hidden or row["p_value"] is None else formats.p_value(row["p_value"]),
                MASKED if mask.hides_crude(finding) else crude,
            ]
        )
    return rows


def patient_table(content: Content, mask: Mask) -> Table:
    whole = content.whole

    def matchable(arm: str) -> str:
        count = mask.count(whole[f"matchable_{arm}"])
        if mask.blurs_groups or mask.blurs_matchable or not whole[f"n_{arm}"]:
            return count
        return f"{count} ({formats.percent(whole[f'matchable_{arm}'] / whole[f'n_{arm}'])})"

    return [
        ["", *content.labels.values()],
        ["Patients", *(mask.count(whole[f"n_{arm}"], mask.blurs_groups) for arm in ARMS)],
        ["Matchable", *map(matchable, ARMS)],
        ["Pairs", *[mask.count(whole["pairs"])] * 2],
        ["Effective sample size", *effective_sizes(content, mask)],
    ]


def effective_sizes(content: Content, mask: Mask) -> list[str]:
    whole = content.whole
    if mask.blurs_matchable or mask.small(whole["pairs"]):
        return [MASKED] * 2
    return [f"{whole[f'ess_{arm}'] or 0:,.1f}" for arm in ARMS]


def crude_events(finding: Finding, mask: Mask) -> list[str]:
    """Over the patients of each group."""
    if mask.hides_crude(finding) or mask.blurs_groups:
        return [MASKED] * 2
    row = finding.crude[finding.measure]
    return [f"{row[f'events_{arm}']:,}/{finding.summary[f'n_{arm}']:,}" for arm in ARMS]


def outcome_table(content: Content, finding: Finding, mask: Mask) -> Table:
    row = finding.summary
    if not row["pairs"]:
        return []

    def cells(label: str, texts: list[str], hidden: bool = False) -> list[str]:
        return [label, *([MASKED] * 2 if hidden or mask.hides(finding) else texts)]

    show = formats.percent if finding.binary else formats.mean
    name = "Risk" if finding.binary else "Mean"
    rows = [["", *content.labels.values()]]
    if finding.binary:
        rows.append(cells("Crude events/patients", crude_events(finding, mask)))
        rows.append(cells("Expected events", [f"{row[f'expected_{arm}']:,.2f}" for arm in ARMS]))
    rows.append(cells(f"{name} in the pairs", [show(row[f"mean_{arm}"]) for arm in ARMS]))
    if content.study.estimand != "atm":
        means = [show(finding.effects["difference"][f"mean_{arm}"]) for arm in ARMS]
        rows.append(cells(f"{name} ({content.study.estimand})", means))
    if finding.binary:
        ends = [(row[f"min_{arm}"], row[f"max_{arm}"]) for arm in ARMS]
        small = mask.small(*(n for pair in ends for end in pair for n in (end, row["pairs"] - end)))
        rows.append(cells("Events over all matchings", [f"{a:,} to {b:,}" for a, b in ends], small))
    return rows


def subgroup_table(content: Content, findings: list[Finding], mask: Mask) -> Table:
    measures = {finding.measure for finding in findings}
    what = "Estimate" if len(measures) > 1 else "Difference"
    what = "Hazard ratio" if measures == {"hazard_ratio"} else what
    rows = [["", "Pairs", f"{what} ({content.confidence} CI)", "Crude"]]
    for finding in findings:
        hidden = mask.hides(finding)
        crude = estimate(finding.crude[finding.measure], finding.binary, interval=False)
        rows.append(
            [
                finding.title if finding.subgroup == "all" else finding.subgroup_name,
                MASKED
                if hidden and finding.subgroup != "all"
                else mask.count(finding.summary["pairs"]),
                MASKED if hidden else estimate(finding.effects[finding.measure], finding.binary),
                MASKED if mask.hides_crude(finding) else crude,
            ]
        )
    return rows
