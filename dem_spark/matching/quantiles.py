"""Exact weighted quantiles (R's type 1), without sorting all values in one place."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.sql import double
from dem_spark.matching.bins import bin_index
from dem_spark.study.values import Bins

COLLECT_AT_MOST = 50_000


def quantile_cuts(values: DataFrame, quantiles: Sequence[int]) -> dict[int, Bins]:
    """Cut points for each number of quantiles, from the columns `value` and `weight`."""
    counts = values.where("value IS NOT NULL").groupBy("value").agg(F.sum("weight").alias("weight"))
    every_count = counts
    shares = [(j, q) for q in quantiles for j in range(1, q)]
    ranks: list[int] | None = None
    while True:
        rows = counts.limit(COLLECT_AT_MOST + 1).collect()
        last = len(rows) <= COLLECT_AT_MOST
        if not last:
            ranges = _ranges(counts, len(shares))
            rows = ranges.groupBy("part").agg(F.sum("weight")).collect()
        rows = sorted(rows)
        weights = np.array([row[1] for row in rows], dtype=np.int64)
        if not rows:
            return dict.fromkeys(quantiles, Bins())
        if ranks is None:
            ranks = [-(-int(weights.sum()) * j // q) for j, q in shares]
        holding = np.searchsorted(np.cumsum(weights), ranks)
        if last:
            break
        # Keep the ranges that hold a wanted rank, and count the ranks within what is left.
        wanted = np.isin(np.arange(len(rows)), holding)
        ranks = (ranks - np.cumsum(np.where(wanted, 0, weights))[holding]).tolist()
        counts = ranges.where(F.col("part").isin([rows[i][0] for i in set(holding)])).drop("part")
    points: dict[int, list[float]] = {q: [] for q in quantiles}
    for (_, q), position in zip(shares, holding, strict=True):
        points[q].append(rows[position][0])
    wanted_points = sorted(
        {point for quantile_points in points.values() for point in quantile_points}
    )
    if counts is every_count:
        listed = [row[0] for row in rows]
        smallest, after = listed[0], dict(pairwise(listed))
    else:
        smallest, after = _neighbours(every_count, wanted_points)
    cuts = {}
    for q, quantile_points in points.items():
        # Intervals are closed below, so such a value would share its bin with all above it.
        tied = [
            point
            for point in quantile_points
            if point == smallest or quantile_points.count(point) > 1
        ]
        edges = {*quantile_points, *(after.get(point) for point in tied)}
        cuts[q] = Bins(tuple(sorted(e for e in edges if e is not None and math.isfinite(e))))
    return cuts


def _neighbours(counts: DataFrame, points: list[float]) -> tuple[float, dict[float, float]]:
    """The smallest value, and the next after each point."""
    nexts = (f"min(CASE WHEN value > {double(point)} THEN value END)" for point in points)
    smallest, *after = counts.selectExpr("min(value)", *nexts).collect()[0]
    return smallest, dict(zip(points, after, strict=True))


def _ranges(counts: DataFrame, wanted: int) -> DataFrame:
    """Split at a sample of the values. Which sample changes the effort, never the answer."""
    sample = counts.orderBy(F.xxhash64("value")).limit(min(max(100, 4 * wanted), 400)).collect()
    splits = Bins(cuts=tuple(sorted(row["value"] for row in sample)))
    return counts.selectExpr("value", "weight", f"{bin_index('value', splits)} AS part")
