"""Reduce the cluster table to the tallies that every statistic is computed from."""

from __future__ import annotations

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.fetch import fetch
from dem_spark.engine.sql import named
from dem_spark.errors import DemError
from dem_spark.matching.patterns import readable
from dem_spark.matching.sums import sums, with_centred_moments, with_parts
from dem_spark.study import limits
from dem_spark.study.layout import UNFORESEEN, UNMET, Layout, Status
from dem_spark.totals.covariates import covariate_values, gaps, tolerant_values
from dem_spark.totals.matched import Matched
from dem_spark.totals.scanning import signs
from dem_spark.totals.tallies import Tallies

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
    totals = sums([*layout.totals, "n_patients"]) + signs(layout)
    # Tells a merge whether two results without a file name hold the same clusters.
    content = ", ".join(["label", *layout.totals])
    totals.append(F.expr(f"sum(xxhash64({content}) % 1000003) AS signature"))
    table = fetch(clusters.groupBy(*map(F.expr, keys)).agg(F.count("*").alias("patterns"), *totals))
    unmet = (table.status > UNMET) & (table.status < UNFORESEEN)
    return table.assign(
        criterion=(table.status - UNMET).where(unmet, 0),
        status=table.status.mask(unmet, int(Status.OUTSIDE_WHERE)),
    )


def tally(matched: Matched) -> Tallies:
    clusters, layout, names = matched.frame, matched.layout, matched.subgroups
    pools = matched.design.matched_clusters(clusters)
    numbers = {values: i for i, values in enumerate(names)}

    def numbered(table: pd.DataFrame) -> pd.DataFrame:
        if table.empty:
            return table.assign(subgroup=0)
        keys = [table[f"by{i}"] for i in range(len(layout.by))]
        subgroup = [numbers.get(values, -1) for values in zip(*keys, strict=True)]
        return table.assign(subgroup=subgroup or 0)

    by_shape = not matched.design.pools_overlap
    listed, summed, cut_short = covariate_values(clusters, layout)
    return Tallies(
        list(names.values()),
        numbered(matched.sizes),
        numbered(
            fetch(shapes(pools, layout)) if by_shape and layout.indicators else pd.DataFrame()
        ),
        numbered(fetch(moments(pools, layout)) if by_shape and layout.averaged else pd.DataFrame()),
        listed,
        summed,
        cut_short,
        gaps(clusters, layout, listed) if by_shape else pd.DataFrame(),
        tolerant=tolerant_values(clusters, layout, listed, summed),
    )


def shapes(pools: DataFrame, layout: Layout) -> DataFrame:
    events = ", ".join(
        f"named_struct('indicator', {i}, 'events_treated', {one.column}_treated, "
        f"'events_control', {one.column}_control)"
        for i, one in enumerate(layout.indicators)
    )
    rows = pools.selectExpr(
        *_by(layout), "round", "n_treated", "n_control", f"inline(array({events}))"
    )
    return rows.groupBy(*rows.columns).agg(F.count("*").alias("clusters"))


def moments(pools: DataFrame, layout: Layout) -> DataFrame:
    rows = with_parts(with_centred_moments(pools, layout.averaged), layout.averaged)
    terms = {
        name: sql for outcome in layout.outcomes for name, sql in outcome.cluster_terms.items()
    }
    totals = named({name: f"sum({term})" for name, term in terms.items()})
    keys = map(F.expr, [*_by(layout), "round", "n_treated", "n_control"])
    return rows.groupBy(*keys).agg(F.count("*").alias("clusters"), *map(F.expr, totals))


def _by(layout: Layout) -> list[str]:
    return [f"{readable(layout, name)} AS by{i}" for i, name in enumerate(layout.analysis.by)]
