"""One real matching within a tolerance. Each cell draws from its pool, whatever the others drew.

No pool is ever listed: a cell draws numbers, which are then looked up among the controls.
"""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.designs.addresses import Addresses, addresses
from dem_spark.designs.pairs import PAIR, Draw, Workspace, long_names, our_names
from dem_spark.designs.pools import in_sweeping_order
from dem_spark.designs.reach import axes_of, exact_key, located
from dem_spark.designs.shuffles import first_members
from dem_spark.designs.tickets import with_tickets
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import in_turns, narrowed, widened
from dem_spark.engine.sql import named
from dem_spark.engine.windows import place_among
from dem_spark.errors import DemError
from dem_spark.reading.stacking import union
from dem_spark.study import limits
from dem_spark.study.layout import Layout
from dem_spark.study.values import ARMS

_SET = ["dem_cluster", "place"]


def draw_tolerant_pairs(
    weights: DataFrame, layout: Layout, wanted: Draw, space: Workspace
) -> DataFrame:
    """A set's `dem_cluster` is its cell, and so the pattern of its treated patient."""
    analysis = layout.analysis
    names, id_column = long_names(analysis), f"c{analysis.columns.index(str(analysis.id))}"
    inputs = list(names)
    rows = weights.toDF(*our_names(weights, analysis)).where("dem_status = 'matched'")
    rows = with_tickets(rows, id_column, inputs, wanted.seed, apart="dem_arm")
    kept = inputs if wanted.long else [id_column]
    place = place_among(["dem_cluster"], ["ticket"]).alias("place")
    treated, controls = (
        rows.where(F.col("dem_arm") == arm).select("dem_cluster", place, *kept) for arm in ARMS
    )
    homes, drawn = _draws(layout, wanted, space)
    controls = homes.join(controls, "dem_cluster", "inner")
    controls = controls.selectExpr("part", "start + place - 1 AS address", *kept)
    controls = drawn.join(controls, ["part", "address"], "inner")
    if wanted.long:
        treated = drawn.where("turn = place").select(*_SET).join(treated, _SET, "inner")
        members = (
            group.selectExpr(PAIR, f"'{arm}' AS dem_arm", *kept)
            for arm, group in zip(ARMS, (treated, controls), strict=True)
        )
        return union(list(members)).toDF("dem_pair", "dem_arm", *names.values())
    treated = treated.selectExpr(*_SET, f"{id_column} AS dem_id_treated")
    return treated.join(controls, _SET, "inner").selectExpr(
        PAIR, "dem_cluster", "dem_id_treated", f"{id_column} AS dem_id_control"
    )


def _draws(layout: Layout, wanted: Draw, space: Workspace) -> tuple[DataFrame, DataFrame]:
    """`Addresses.homes` and the drawn addresses. Each `part` of the patterns has its own."""
    key, steps = list(exact_key(layout)), space.steps
    points = space.clusters().where("dem_weight_treated + dem_weight_control > 0")
    points = points.selectExpr("dem_cluster", *named(located(layout)), "n_treated", "n_control")
    points = steps.cut_off(narrowed(points, space.patterns))
    axes = in_sweeping_order(points, key, axes_of(layout), space.patterns)
    parts = in_turns(points, ", ".join(key), space.patterns)
    numbered = [addresses(part, key, axes, steps) for part in parts]
    cells = [_cells(part, wanted.ratio, steps) for part in numbered]
    sizes = [part.selectExpr("coalesce(sum(needs), 0L)").collect()[0][0] for part in cells]
    _check_size(sum(sizes), points, wanted.ratio)
    homes, drawn = [], []
    for i, (part, own, size) in enumerate(zip(numbered, cells, sizes, strict=True)):
        homes.append(space.kept.cut_off(part.homes.withColumn("part", F.lit(i))))
        for some in _drawn(own, part.stretches, size, wanted.seed):
            drawn.append(space.kept.cut_off(some.withColumn("part", F.lit(i))))
    return union(homes), union(drawn)


def _cells(numbered: Addresses, ratio: int, keeper: Keeper) -> DataFrame:
    cells = numbered.stretches.groupBy("dem_cluster", "a").agg(F.sum("size").alias("b"))
    return keeper.cut_off(cells.selectExpr("*", f"least(a * {ratio:d}, b) AS needs"))


def _check_size(size: int, points: DataFrame, ratio: int) -> None:
    if size <= limits.NEIGHBOURS:
        return
    patients = points.selectExpr("sum(n_treated + n_control)").collect()[0][0]
    if size > (limit := max(limits.NEIGHBOURS, limits.NEIGHBOURS_OF_EACH * patients)):
        raise DemError(
            f"With `ratio` {ratio:,} the sets would have {size:,} controls, and the limit is "
            f"{limit:,}: a control may serve in every cell that reaches them. Use a lower `ratio`."
        )


def _drawn(cells: DataFrame, stretches: DataFrame, size: int, seed: int) -> Sequence[DataFrame]:
    """So many addresses, each with the `place` of its set. They are dealt round like cards."""
    steps = 4 * size  # about the most that `first_members` takes
    sides = (in_turns(side, "dem_cluster", steps) for side in (cells, stretches))
    return [
        first_members(widened(some, steps), seed)
        .join(theirs, "dem_cluster", "inner")
        .where("member >= first AND member < first + size")
        .selectExpr(
            "dem_cluster",
            "turn",
            "(turn - 1) % a + 1 AS place",
            "start + member - first AS address",
        )
        for some, theirs in zip(*sides, strict=True)
    ]
