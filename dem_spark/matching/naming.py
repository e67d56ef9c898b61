"""Between the pipeline's column names and those of the stored `clusters` table."""

from __future__ import annotations

from collections import Counter

from pyspark.sql import DataFrame

from dem_spark.errors import raise_problems
from dem_spark.matching import patterns
from dem_spark.matching.formulas import group_weight, with_terms
from dem_spark.matching.weights import ADDED, match_label
from dem_spark.study.layout import Layout
from dem_spark.study.values import ARMS


def _columns(layout: Layout) -> list[tuple[str, str, str]]:
    """Each stored column's name, its name after `adopt`, and its formula."""
    analysis = layout.analysis

    def ours(name: str, formula: str) -> tuple[str, str, str]:
        return name, name, formula

    columns = [
        (name, f"{key}_label", patterns.readable(layout, name))
        if name in analysis.bins
        else (name, key, key)
        for name, key in layout.keys.items()
    ]
    later = [(layout.totals[name], name, name) for name in layout.later_totals]
    totals = [(stored, name, name) for name, stored in layout.totals.items()]
    totals = [total for total in totals if total not in later]
    pairs = "least(pool_treated, pool_control)"
    columns += [
        ours("dem_cluster", "label"),
        *totals[:2],
        # A pool's pairs stand with its first pattern, so that the column adds up to the pairs.
        ours("dem_pairs", f"CASE WHEN first THEN {pairs} ELSE 0L END" if analysis.relax else pairs),
        *(ours(f"dem_weight_{arm}", f"weight_{arm}") for arm in ARMS),
    ]
    if analysis.relax:
        columns += [ours("dem_round", "round"), ours("dem_match", match_label())]
    for measure in layout.continuous:
        for arm in ARMS:
            total = " + ".join(f"{part}_{arm}" for part in measure.sums)
            columns.append((f"dem_{measure.name}_sum_{arm}", f"{measure.column}_sum_{arm}", total))
    bins = [
        (f"dem_{name}_bin", key, key) for name, key in layout.keys.items() if name in analysis.bins
    ]
    terms = [(stored, name, name) for name, stored in layout.terms.items()]
    return columns + totals[2:] + bins + terms + later


def check_names(layout: Layout) -> None:
    stored = Counter(name.lower() for name, _, _ in _columns(layout))
    raise_problems(
        [
            f"Column '{name}' has the name of a column that the result adds. Rename it."
            for name in layout.analysis.columns
            if name.lower() in ADDED or stored[name.lower()] > 1
        ]
    )


def publish(clusters: DataFrame, layout: Layout) -> DataFrame:
    columns = _columns(layout)
    weights = (group_weight(layout.analysis.estimand, arm).alias(f"weight_{arm}") for arm in ARMS)
    table = with_terms(clusters.where("status = 0").select("*", *weights), layout).selectExpr(
        *(f"{formula} AS {name}" for _, name, formula in columns)
    )
    return table.toDF(*(name for name, _, _ in columns))


def adopt(table: DataFrame, layout: Layout) -> DataFrame:
    names = {stored: name for stored, name, _ in _columns(layout)}
    return table.toDF(*(names.get(name, f"unknown{i}") for i, name in enumerate(table.columns)))
