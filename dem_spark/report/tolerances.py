"""What the card, the page and the methods paragraph say of a tolerance alone."""

from __future__ import annotations

from dem_spark.report.shown import Shown
from dem_spark.study.values import EMPTY
from dem_spark.study.words import enumerated

VARIANCE = (
    "a variance stratified by the pattern of the covariates that had no tolerance, which allows "
    "for unequal weights inside a pattern and takes each control as one patient, however many "
    "pools held them. The intervals are for patients with this study's mix of those covariates, "
    "and do not allow for any bias that the tolerance leaves."
)


def distances(shown: Shown) -> str:
    """Such as "2 in age and 30 days in operated"."""
    analysis, title = shown.analysis, shown.names.column
    return enumerated([f"{analysis.within[n].words} in {title(n)}" for n in analysis.tolerances])


def context(shown: Shown) -> str:
    """How far partners may differ, and how far the groups then do, as far as Table 1 shows it."""
    smds = [
        f"{round(row.after['smd'], 3) + 0.0:.3f} in {shown.names.column(row.covariate)}"
        for row in shown.characteristics
        if row.covariate in shown.analysis.tolerances and row.level is None
        if row.after and row.after.get("smd") is not None
    ]
    left = f" In the means, that leaves an SMD of {enumerated(smds)}." if smds else ""
    of_levels = (row.covariate for row in shown.characteristics if row.level not in (None, EMPTY))
    if smds and shown.analysis.tolerances.keys() & set(of_levels):
        left += " That of a single value can be larger."
    return f"Partners may differ by up to {distances(shown)}.{left}"


def table1_note(shown: Shown) -> str:
    analysis = shown.analysis
    if not analysis.tolerances:
        return ""
    has_dates = analysis.tolerances.keys() & analysis.dated
    return (
        " A covariate marked “within” may differ between partners by up to so much, and its SMD "
        "after matching is what that leaves."
    ) + (" The SD of a date is in days." if has_dates else "")


def matching(shown: Shown) -> list[str]:
    """The sentences of the methods on the cells, their pools and the weights."""
    who, whose = "Treated patients", "the"
    if shown.analysis.treated_on:
        who, whose = "People treated on one day", "that day's"
    cells = (
        f"{who} with the same covariate values formed a cell. Its pool was {whose} controls who "
        f"differed from them by at most {distances(shown)}, and agreed in any other covariate."
    )
    if not shown.estimand.is_of_pairs:
        return [
            cells,
            "Every cell with a pool was kept, and the pool was weighted to the number of its "
            "treated. A control could serve in several cells, and had the sum of those weights.",
        ]
    return [
        cells,
        "In place of one matching drawn at random, the weights are exact means over all 1:1 "
        "matchings in which each cell draws from its pool independently. A control is used at "
        "most once in a cell but may serve in several, so the pairs can outnumber the controls.",
    ]
