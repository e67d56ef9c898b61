"""How many matches there would be without each covariate, in a study with a tolerance.

The stored totals are matched anew for each covariate, as a study without it would match them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.designs.pools import Pools, in_sweeping_order
from dem_spark.designs.reach import TooCrowdedError, axes_of, exact_key, located
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import in_turns, narrowed
from dem_spark.engine.sql import named
from dem_spark.engine.windows import numbered
from dem_spark.files.location import Location
from dem_spark.matching.patterns import pattern
from dem_spark.matching.sums import sums
from dem_spark.reading.stacking import union
from dem_spark.study.layout import Layout
from dem_spark.study.packing import Packing
from dem_spark.totals.clusters import ClusterTotals
from dem_spark.totals.diagnose import FIGURES, exact_figures
from dem_spark.totals.diagnose_risk_sets import daily_figures, stored_spans
from dem_spark.totals.risk_sets.copies import Copies

_TOO_CROWDED = "Without it, too many values would lie within each other's reach to run the study."

# From the patterns under the names of a study with fewer covariates, its `FIGURES`.
_Matcher = Callable[[DataFrame, Layout, Keeper], Sequence[int]]


def without_each_in_reach(
    clusters: DataFrame, size: int, layout: Layout, scratch: Location | None
) -> pd.DataFrame:
    """The costliest covariate first. `clusters` is the stored table, and has `size` rows."""

    def matched(patterns: DataFrame, fewer: Layout, keeper: Keeper) -> Sequence[int]:
        place = located(fewer)
        points = patterns.selectExpr(*named(place), "n_treated", "n_control")
        points = points.groupBy(*place).agg(*sums(["n_treated", "n_control"]))
        if not fewer.analysis.tolerances:
            return list(exact_figures(points).values())
        return _pooled(keeper.cut_off(points), fewer, keeper)

    return _table(narrowed(clusters, size), layout, scratch, matched)


def without_each_in_reach_by_day(
    clusters: DataFrame, spans: DataFrame, size: int, layout: Layout, scratch: Location | None
) -> pd.DataFrame:
    """The same in risk sets. `spans` is the stored table, and has `size` rows."""
    stored = stored_spans(spans, size, layout)

    def matched(patterns: DataFrame, fewer: Layout, keeper: Keeper) -> Sequence[int]:
        keys = list(fewer.keys.values())
        patterns = patterns.selectExpr("dem_cluster", *keys, f"{pattern(fewer)} AS wider")
        wider = patterns.drop("dem_cluster").dropDuplicates(["wider"])
        wider = keeper.cut_off(numbered(wider, ["wider"], "cluster"))
        numbers = wider.select("wider", "cluster").join(patterns, "wider", "inner")
        numbers = keeper.cut_off(numbers.selectExpr("dem_cluster", "cluster", "0 AS subgroup"))
        rows = numbers.join(stored, "dem_cluster", "inner").drop("dem_cluster")
        if fewer.analysis.tolerances:
            parts = Copies(rows, wider, fewer, keeper, size).parts()
        else:
            parts = in_turns(rows, "cluster", size)
        figures = daily_figures(parts, fewer, keeper)
        return [int(figures[name].sum()) for name in FIGURES]

    return _table(narrowed(clusters, size), layout, scratch, matched)


def _table(
    clusters: DataFrame, layout: Layout, scratch: Location | None, matched: _Matcher
) -> pd.DataFrame:
    """Where a study without a covariate would be refused, its row is null and has a `note`."""
    patterns, covariates = ClusterTotals(layout).adopted(clusters), layout.analysis.covariates
    rows: list[Sequence[int | None]] = []
    for name in covariates:
        fewer, keeper = _without(layout, name), Keeper(scratch)
        keys = {key: layout.keys[column] for column, key in fewer.keys.items()}
        renamed = patterns.selectExpr("dem_cluster", *named(keys), "n_treated", "n_control")
        try:
            rows.append(matched(renamed, fewer, keeper))
        except TooCrowdedError:
            rows.append([None] * len(FIGURES))
        finally:
            keeper.release()
    is_whole = all(None not in row for row in rows)
    table = pd.DataFrame(rows, columns=list(FIGURES), dtype=object)
    table = table.astype("int64" if is_whole else "Int64")
    table.insert(0, "covariate", list(covariates))
    if not is_whole:
        table["note"] = pd.Series([_TOO_CROWDED if None in r else None for r in rows], dtype=object)
    return table.sort_values("pairs", ascending=False, kind="stable").reset_index(drop=True)


def _without(layout: Layout, name: str) -> Layout:
    """A covariate that is also in `by` stays among the keys, and goes on keeping patients apart."""
    analysis = replace(
        layout.analysis,
        covariates=tuple(other for other in layout.analysis.covariates if other != name),
        within={other: by for other, by in layout.analysis.within.items() if other != name},
    )
    return replace(layout, study=replace(layout.study, analysis=analysis), packing=Packing())


def _pooled(points: DataFrame, layout: Layout, keeper: Keeper) -> Sequence[int]:
    key = list(exact_key(layout))
    rows, treated = points.selectExpr("count(1)", "coalesce(sum(n_treated), 0L)").collect()[0]
    axes = in_sweeping_order(points, key, axes_of(layout), rows)
    totals = [F.expr(f"coalesce(sum({name}), 0L)") for name in FIGURES]
    figures = []
    for part in in_turns(points, ", ".join(key), rows):
        pools = Pools(part, key, axes, keeper)
        cells = keeper.cut_off(pools.cells())
        controls = pools.controls(cells, {"pools": F.lit(1.0)}, treated)
        terms = [
            cells.selectExpr("least(a, b)", "a", "0L").toDF(*FIGURES),
            controls.selectExpr("0L AS pairs", "0L AS a", "n_control").toDF(*FIGURES),
        ]
        figures.append(union(terms).select(*totals).collect()[0])
    return [sum(column) for column in zip(*figures, strict=True)]
