"""The start of a random order of each pool, at a cost that does not grow with the pool.

The order of a pool of b is this: first the different members that b tries with replacement hit,
as they come, and then the others by lot. That is uniform over all orders. A cell makes only as
many tries as it is likely to need, and all of it where those fall short. So who is drawn depends
neither on that guess, nor on how many the cell needs.
"""

from __future__ import annotations

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.windows import place_among

_CELL = ["dem_cluster", "b", "needs"]
_WHOLE_ORDER = "2 * b"


def first_members(cells: DataFrame, seed: int) -> DataFrame:
    """For each cell of `b` that `needs` so many: each `turn` from 1 on, and its `member` from 0."""
    needs_most = "2 * needs > b"
    steps = f"IF({needs_most}, {_WHOLE_ORDER}, 2 * needs - 1)"
    tried = _steps(cells.where(f"needs > 1 AND NOT {needs_most}"), steps, seed)
    hits = tried.select(*_CELL, "member").distinct().groupBy(*_CELL).count()
    unlucky = hits.where("count < needs")
    lots = _steps(cells, steps, seed).union(_steps(unlucky, _WHOLE_ORDER, seed))
    members = lots.groupBy(*_CELL, "member").agg(F.min("lot").alias("lot"))
    turns = members.withColumn("turn", place_among(["dem_cluster"], ["lot", "member"]))
    return turns.where("turn <= needs").select("dem_cluster", "turn", "member")


def _steps(cells: DataFrame, count: str, seed: int) -> DataFrame:
    """The first b steps are the tries, whose lots are negative. The next b list the pool."""
    steps = cells.selectExpr(
        *_CELL,
        f"xxhash64('{seed:d}', dem_cluster) AS ticket",
        f"explode(sequence(0L, {count} - 1)) AS step",
    )
    chance = f"(xxhash64(ticket, step) & {2**63 - 1}L)"
    return steps.selectExpr(
        *_CELL,
        f"IF(step < b, {chance} % b, step - b) AS member",
        f"IF(step < b, step - b, {chance}) AS lot",
    )
