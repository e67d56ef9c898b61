"""Reduce the cluster table to the tallies that every statistic is computed from."""

from __future__ import annotations

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.fetch import fetch
from dem_spark.errors import DemError
from dem_spark.matching.clusters import extremes, matched_pools
from dem_spark.matching.covariates import covariate_values, gaps
from dem_spark.matching.patterns import readable
from dem_spark.matching.sums import sums, with_centred_moments, with_parts
from dem_spark.matching.tallies import Tallies
from dem_spark.study import limits
from dem_spark.study.layout import Layout
from dem_spark.study.values import ARMS

_ROUND = "coalesce(round, -1) AS round"


def subgroups(clusters: DataFrame, layout: Layout) -> dict[tuple[str | None, ...], str]:
    """Each subgroup's values and name, in the order of the values."""
    if not layout.by:
        return {}
    distinct = clusters.where("status = 0").select(*layout.by).distinct()
    rows = distinct.selectExpr(*layout.by, *_by(layout)).limit(limits.SUBGROUPS + 1).collect()
    if len(rows) > limits.SUBGROUPS:
        raise DemError(
            f"`by` makes over {limits.SUBGROUPS:,} subgroups, which is the limit. Move a column "
            "from `by` to `covariates`, or give it `bins`."
        )
    width = len(layout.by)
    rows.sort(key=lambda row: [(value is None, value) for value in row[:width]])
    return {
        row[width:]: ", ".join(
            f"{name}={'(missing)' if value is None else value}"
            for name, value in zip(layout.analysis.by, row[width:], strict=True)
        )
        for row in rows
    }


def sizes(clusters: DataFrame, layout: Layout) -> pd.DataFrame:
    keys = ["status", *_by(layout), _ROUND, "pool_treated", "pool_control"]
    totals = sums([*layout.totals, "n_patients"]) + extremes(layout)
    # Tells a merge whether two results without a file name hold the same clusters.
    content = ", ".join(["label", *layout.totals])
    totals.append(F.expr(f"sum(xxhash64({content}) % 1000003) AS signature"))
    return fetch(clusters.groupBy(*map(F.expr, keys)).agg(F.count("*").alias("patterns"), *totals))


def tally(
    clusters: DataFrame,
    layout: Layout,
    names: dict[tuple[str | None, ...], str],
    by_size: pd.DataFrame,
) -> Tallies:
    pools = matched_pools(clusters, layout)
    numbers = {values: i for i, values in enumerate(names)}

    def numbered(table: pd.DataFrame) -> pd.DataFrame:
        if table.empty:
            return table.assign(subgroup=0)
        keys = [table[f"by{i}"] for i in range(len(layout.by))]
        found = [numbers.get(values, -1) for values in zip(*keys, strict=True)]
        return table.assign(subgroup=found or 0)

    listed, summed, cut_short = covariate_values(clusters, layout)
    return Tallies(
        list(names.values()),
        numbered(by_size),
        numbered(fetch(shapes(pools, layout)) if layout.slots else pd.DataFrame()),
        numbered(fetch(moments(pools, layout)) if layout.continuous else pd.DataFrame()),
        listed,
        summed,
        cut_short,
        gaps(clusters, layout, listed),
    )


def shapes(pools: DataFrame, layout: Layout) -> DataFrame:
    events = ", ".join(
        f"named_struct('slot', {i}, 'events_treated', {slot.column}_treated, "
        f"'events_control', {slot.column}_control)"
        for i, slot in enumerate(layout.slots)
    )
    rows = pools.selectExpr(
        *_by(layout), "round", "n_treated", "n_control", f"inline(array({events}))"
    )
    return rows.groupBy(*rows.columns).agg(F.count("*").alias("clusters"))


def moments(pools: DataFrame, layout: Layout) -> DataFrame:
    differences = layout.continuous
    rows = with_parts(with_centred_moments(pools, differences), differences)
    totals = []
    for measure in differences:
        totals += measure.sums + measure.squares
        totals += [f"{measure.column}_{arm}_ss" for arm in ARMS]
        totals += [f"{part}_{arm}" for part in measure.sums for arm in ARMS]
    keys = map(F.expr, [*_by(layout), "round", "n_treated", "n_control"])
    return rows.groupBy(*keys).agg(F.count("*").alias("clusters"), *sums(totals))


def _by(layout: Layout) -> list[str]:
    return [f"{readable(layout, name)} AS by{i}" for i, name in enumerate(layout.analysis.by)]
