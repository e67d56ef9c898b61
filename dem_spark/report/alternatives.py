"""What each figure says, for a reader who cannot see it."""

from __future__ import annotations

from dem_spark.report import formats, wording
from dem_spark.report.shown import MASKED, Characteristic, Finding, Section, Shown
from dem_spark.study.words import counted

_NAMED = 6


def curves(shown: Shown, section: Section) -> str:
    ends = (
        f"{formats.percent(float(own.risks[-1]))} by {'day' if section.outcome.since else 'time'} "
        f"{formats.moment(own.times[-1])} with {shown.labels[arm]}"
        for arm, own in shown.curves[section.outcome.name].groups.items()
    )
    return (
        f"Cumulative incidence of {section.title} in the two matched groups, with the numbers at "
        f"risk. It reaches {', and '.join(ends)}."
    )


def distribution(shown: Shown, finding: Finding) -> str:
    said = wording.luck(shown, finding)
    return f"The risk difference for {finding.title} over all matchings. {said}"


def forest(shown: Shown) -> str:
    said = (
        f"{f.title}: {MASKED if f.masked else wording.estimate(f.effects[f.measure], f.binary)}."
        for f in shown.overall[:_NAMED]
    )
    rest = "The tables below give the other figures."
    return " ".join(["Forest plot of the matched and crude estimates.", *said, rest])


def differences(shown: Shown, rows: list[Characteristic], parts: dict[str, str]) -> str:
    """`parts` has the words for each part of the rows that is drawn."""
    sentences = [f"Standardized differences of {counted(len(rows), 'characteristic')}."]
    for part, words in parts.items():
        known = [(own, row) for row in rows if (own := (getattr(row, part) or {}).get("smd"))]
        smd, row = max(known, key=lambda item: round(abs(item[0]), 3), default=(0, rows[0]))
        name = shown.names.characteristic(row.covariate, row.level)
        largest = (
            f"the largest is {smd:.2f}, for {name}" if abs(smd) >= 0.005 else "none is above 0.01"
        )
        sentences.append(f"{words}, {largest}.")
    return " ".join(sentences)
