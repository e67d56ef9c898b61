"""What each column of the large tables holds. Most are named after the study's own columns."""

from __future__ import annotations

from collections.abc import Iterator

from dem_spark.result.publishing.small_comments import for_both_groups, group_names
from dem_spark.study.layout import Layout, Quantity
from dem_spark.study.values import ARMS

_COMMON = {
    "dem_cluster": "The label of the pattern of covariates, by which the tables join.",
    "dem_arm": "The group: treated (or cases) or control.",
    "dem_round": "The round of matching in which a partner was found. Round 0 is exact.",
    "dem_match": "The label of the pool of patterns that matched together.",
    "dem_n_*": "The {group}.",
    "dem_weight_*": "The weight as one of the {group}.",
}
_POOLED = "A whole pool's stands with one of its patterns, so slice it by dem_match alone."
_SITE = {"site": "The site."}
_OWN = {
    "clusters": {
        "dem_pairs": "The pairs that each matching has here. They add up to those of the study.",
        "dem_rows": "The input rows.",
        "dem_weight_*": "The weight of each of the {group}.",
    },
    "weights": {
        "dem_weight": "The weight, which is 0 unless the row is matched.",
        "dem_status": "Matched, or the step of attrition that left the row out.",
        "dem_treated_on": "The day of treatment, as it was read.",
        "dem_eligible_from": "The first day of eligibility, as it was read.",
        "dem_eligible_until": "The last day of eligibility, as it was read.",
    },
    "follow_up": _SITE
    | {
        "outcome": "The time outcome.",
        "arm": "The group: treated or control.",
        "time": "The length of the follow-up.",
        "status": "How it ended: event, competing or censored.",
        "patients": "The patients, matched or not.",
    },
    "sites": _SITE,
    "described": {"dem_patients": "The patients of this cluster and group."},
    "spans": _SITE
    | {
        "person": "A number that links the rows of one person, and means nothing elsewhere.",
        "treated_on": "The day of treatment.",
        "eligible_from": "The first day of eligibility.",
        "eligible_until": "The last day of eligibility.",
        "patients": "The people for whom this row stands.",
        "rows": "The input rows for which this row stands.",
    },
}
_CLUSTERS_OF_RISK_SETS = {
    "dem_n_treated": "The rows with a day of treatment.",
    "dem_n_control": "The rows with no day of treatment. The treated may be controls too.",
    "dem_weight_*": "Null, since in risk sets each person has a weight of their own.",
}


def large_comments(table: str, layout: Layout) -> dict[str, str]:
    analysis, groups = layout.analysis, group_names(layout.analysis)
    comments = dict(_of_rows(layout))
    totalled = ("ever treated", "never treated") if analysis.treated_on else groups
    for stem, text in _totals(layout):
        for arm, group in zip(ARMS, totalled, strict=True):
            comments[f"dem_{stem}_{arm}"] = f"Among the {group}: {text}"
    if table == "described":
        comments = dict(_described(layout))
    theirs = {"weights": analysis.columns, "clusters": analysis.keys}.get(table, ())
    for name in theirs:
        label = layout.study.report.label(name).text
        is_binned = table == "clusters" and name in analysis.bins
        origin = "The bin of this column of the input." if is_binned else "A column of the input."
        comments[name] = f"{label}. {origin}" if label else origin
    texts = _COMMON | _OWN[table]
    if table == "clusters" and analysis.treated_on:
        texts |= _CLUSTERS_OF_RISK_SETS
    if table == "clusters" and analysis.relax:
        texts |= {"dem_pairs": f"The pairs that each matching has. {_POOLED}"}
    return comments | for_both_groups(texts, groups)


def _totals(layout: Layout) -> Iterator[tuple[str, str]]:
    """What stands between dem_ and the group in each total's name, and what that total is."""
    for indicator in layout.indicators:
        level = "an event" if indicator.level is None else f"the level {indicator.level}"
        yield indicator.stored, f"those with {level} of {indicator.outcome}."
    for quantity in (*layout.quantities, *layout.binned.values()):
        yield f"{quantity.name}_sum", f"the sum of {quantity.name}."
        yield from _parts(quantity)
    pooled = f" {_POOLED}" if layout.analysis.relax else ""
    for name in (outcome.name for outcome in layout.outcomes):
        yield f"{name}_expected", f"the mean total of {name} over all matchings.{pooled}"
        variance = f"the variance of the total of {name} over all matchings.{pooled}"
        yield f"{name}_variance", "null, with a tolerance." if layout.analysis.within else variance


def _parts(quantity: Quantity) -> Iterator[tuple[str, str]]:
    yield f"{quantity.name}_finite", f"those with a value of {quantity.name}."
    for part, stem in quantity.stored.items():
        total = "sum" if part in quantity.sums else "sum of squares"
        yield stem, f"one part of the {total} of {quantity.name}."


def _described(layout: Layout) -> Iterator[tuple[str, str]]:
    for item in layout.described:
        for level, total in item.counts.items():
            yield f"dem_{item.totals[total]}", f"The patients whose {item.name} is {level}."
        for stem, text in _parts(item.quantity) if item.quantity else ():
            yield f"dem_{stem}", text[0].upper() + text[1:]


def _of_rows(layout: Layout) -> Iterator[tuple[str, str]]:
    for name in layout.analysis.keys:
        yield f"dem_{name}_bin", f"The number of the bin of {name}."
        yield f"dem_{name}_number", f"The value of {name} before binning."
    for name in layout.analysis.describe:
        yield f"dem_{name}_value", f"The value of {name}."
    for name in (outcome.name for outcome in layout.outcomes):
        yield f"dem_{name}_end", f"The day on which the follow-up of {name} ends."
        for key in ("status", "ending"):
            yield f"dem_{name}_{key}", f"How the follow-up of {name} ends."
