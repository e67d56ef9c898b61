"""The outcomes' totals for each site within a pattern, and their weighted sums for each site.

The totals add up across results, as the clusters' do, and a merge then weights them anew.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.fetch import fetch
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.kinds import kind_of, shown
from dem_spark.errors import DemError
from dem_spark.matching import formulas
from dem_spark.matching.linking import joined, kept_with_link, labelled, link, partners
from dem_spark.matching.sums import sums
from dem_spark.matching.tallies import CRUDE, SITE_GRID
from dem_spark.study import limits
from dem_spark.study.layout import Layout, Measure
from dem_spark.study.values import ARMS

_WEIGHTINGS = ("atm", "att", "atc")  # the weights of `ate` are those of `att` plus `atc`


def from_cells(cells: DataFrame, layout: Layout, keeper: Keeper) -> DataFrame:
    """`cells` is what `clusters.spread_levels` gives."""
    own = kept_with_link(cells, layout, "site", *layout.site_totals)
    return keeper.keep(added(own, layout)) if layout.outcomes("categorical", "time") else own


def added(cells: DataFrame, layout: Layout) -> DataFrame:
    return cells.groupBy(*link(layout), "site").agg(*sums(layout.site_totals))


def site_as_text(rows: DataFrame) -> str:
    """So that results merge whose files hold the site in different types."""
    return f"{shown('site', str(kind_of(rows.schema['site'].dataType)))} AS site"


def publish(cells: DataFrame, clusters: DataFrame, patterns: int, layout: Layout) -> DataFrame:
    """The table `sites`."""
    totals = layout.site_totals
    rows = labelled(cells, clusters, patterns, layout)
    named = rows.selectExpr("label", site_as_text(cells), *totals)
    return named.toDF("dem_cluster", "site", *totals.values())


def tally(
    cells: DataFrame,
    clusters: DataFrame,
    patterns: int,
    layout: Layout,
    subgroups: Sequence[tuple[str | None, ...]],
    sizes: pd.DataFrame,
) -> pd.DataFrame:
    """`Tallies.sites`. Clusters of one shape have one weight, so they are added up first."""
    keys = ["site", *["subgroup"] * bool(subgroups), "round"]
    rows = joined(
        partners(clusters.where("status = 0"), layout, subgroups), patterns, cells, layout
    )
    shapes = rows.groupBy(*keys, "a", "b").agg(
        F.count("*").alias("rows"), *sums(layout.site_totals)
    )
    a, b, totals = F.col("a"), F.col("b"), sums(["rows"])
    for arm, n in zip(ARMS, (a, b), strict=True):
        counts = [name for name in layout.site_totals if name.endswith(arm) and "_sum" not in name]
        values = {name: F.col(name).cast("double") for name in counts}
        values |= {f"{m.column}_{arm}": _centred(m, arm, sizes) for m in layout.continuous}
        for name, value in values.items():
            terms = {CRUDE: value} | {
                estimand: formulas.weight(
                    formulas.size(estimand, a, b) * value, F.greatest(n, F.lit(1.0))
                )
                for estimand in _WEIGHTINGS
            }
            for weighting, term in terms.items():
                # Counts are added as whole numbers, so that the order changes no bit.
                whole = F.rint(term) if name in counts else term
                totals.append(F.sum(whole).alias(f"{weighting}_{name}"))
                if name in counts and weighting != CRUDE:
                    rest = F.rint((term - whole) * SITE_GRID).cast("bigint")
                    totals.append(F.sum(rest).alias(f"{weighting}_{name}_rest"))
    table = fetch(shapes.groupBy(*keys).agg(*totals).limit(limits.SITE_ROWS + 1))
    if len(table) > limits.SITE_ROWS:
        raise DemError(
            f"The `site` '{layout.analysis.site}' has over {limits.SITE_ROWS:,} values, counted in "
            "each subgroup and round, which is the limit. Check that it is the column of the "
            "hospital, or use fewer subgroups in `by`."
        )
    return table.assign(subgroup=table.get("subgroup", 0))


def _centred(measure: Measure, arm: str, sizes: pd.DataFrame) -> Column:
    """The sum of the distances from about the mean, which keeps the digits that differ."""
    parts = [f"{part}_{arm}" for part in measure.sums]
    mean = sizes[parts].to_numpy(float).sum() / max(sizes[f"n_{arm}"].sum(), 1)
    fraction, exponent = np.frexp(mean)
    centre = float(np.ldexp(np.rint(fraction * 2**30), exponent - 30))
    high = float(np.ldexp(np.rint(fraction * 2**15), exponent - 15))
    n, (first, second, third) = F.col(f"n_{arm}"), map(F.col, parts)
    return (first - n * high) - n * (centre - high) + second + third
