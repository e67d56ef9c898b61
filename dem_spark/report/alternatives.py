"""What each figure says, for a reader who cannot see it."""

from __future__ import annotations

from dem_spark.report import wording
from dem_spark.report.characteristic import Characteristic
from dem_spark.report.dots import SERIES
from dem_spark.report.shown import Finding, Section, Shown
from dem_spark.report.tables import estimates
from dem_spark.report.time_axis import duration
from dem_spark.study import formats
from dem_spark.study.words import counted

_NAMED = 6


def curves(shown: Shown, section: Section) -> str:
    groups, outcome = shown.curves[section.outcome.name].groups, section.outcome
    bands = "confidence bands and " if any(curve.band for curve in groups.values()) else ""
    time = "" if outcome.time_unit else "time "
    ends = (
        f"{formats.percent(float(curve.risks[-1]))} by "
        f"{time}{duration(outcome, curve.times[-1])} {group}"
        for group, curve in zip(wording.in_groups(shown), groups.values(), strict=True)
    )
    return (
        f"Cumulative incidence of {section.title} in the two matched groups, with {bands}the "
        f"numbers at risk. It reaches {', and '.join(ends)}."
    )


def days(shown: Shown) -> str:
    return (
        "The treated by the day of their treatment, and how many of them are in a pair. Over all "
        f"days, there are {shown.patients.pairs_in_words}."
    )


def distribution(shown: Shown, finding: Finding) -> str:
    said = wording.luck(shown, finding)
    return f"The risk difference for {finding.title} over all matchings. {said}"


def forest(findings: list[Finding]) -> str:
    def said(f: Finding) -> str:
        matched, crude = estimates(f, f.measure)
        return f"{f.title}, {f.subgroup_name}: {matched}, and crude {crude}."

    rest = ["The tables below give the other rows."] if findings[_NAMED:] else []
    return " ".join(["Forest plot of the estimates.", *map(said, findings[:_NAMED]), *rest])


def differences(shown: Shown, kind: str, rows: list[Characteristic]) -> str:
    sentences = [f"Standardized differences of {counted(len(rows), 'characteristic')}."]
    for part, (words, _) in SERIES[kind].items():
        smds = [(getattr(row, part) or {}).get("smd") for row in rows]
        known = [
            (round(smd, 2), row) for smd, row in zip(smds, rows, strict=True) if smd is not None
        ]
        if known:
            smd, row = max(known, key=lambda item: abs(item[0]))
            name = shown.row_names.in_full(row)
            largest = (
                f"the largest is {smd:.2f}, for {name}" if smd else "all that are drawn are 0.00"
            )
            sentences.append(f"{words}: {largest}.")
    return " ".join(sentences)
