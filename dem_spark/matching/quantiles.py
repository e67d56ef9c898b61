"""Exact weighted quantiles (R's type 1), without sorting all values in one place."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.matching.bins import bin_index
from dem_spark.study.definition import Bins

COLLECT_AT_MOST = 50_000


def quantile_cuts(values: DataFrame, quantiles: Sequence[int]) -> dict[int, Bins]:
    """Cut points for each number of quantiles, from the columns `value` and `weight`."""
    counts = values.where("value IS NOT NULL").groupBy("value").agg(F.sum("weight").alias("weight"))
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
        found = np.searchsorted(np.cumsum(weights), ranks)
        if last:
            break
        # Keep the ranges that hold a wanted rank, and count the ranks within what is left.
        wanted = np.isin(np.arange(len(rows)), found)
        ranks = (ranks - np.cumsum(np.where(wanted, 0, weights))[found]).tolist()
        counts = ranges.where(F.col("part").isin([rows[i][0] for i in set(found)])).drop("part")
    cuts: dict[int, set[float]] = {q: set() for q in quantiles}
    for (_, q), position in zip(shares, found, strict=True):
        if math.isfinite(rows[position][0]):
            cuts[q].add(rows[position][0])
    return {q: Bins(cuts=tuple(sorted(points))) for q, points in cuts.items()}


def _ranges(counts: DataFrame, wanted: int) -> DataFrame:
    """Split at a sample of the values. Which sample changes the effort, never the answer."""
    sample = counts.orderBy(F.xxhash64("value")).limit(min(max(100, 4 * wanted), 400)).collect()
    splits = Bins(cuts=tuple(sorted(row["value"] for row in sample)))
    return counts.selectExpr("value", "weight", f"{bin_index('value', splits)} AS part")
