"""Number the controls along the lines of pools.py, so that a pool is a few stretches of numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from dem_spark.designs.pools import nearby_lines
from dem_spark.designs.reach import Axis
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.sql import named
from dem_spark.engine.windows import counted_along, sorted_together


class Addresses(NamedTuple):
    """Each control has an address of its own. Both tables name a pattern by its `dem_cluster`."""

    # A pattern's controls have the addresses from its `start` on.
    homes: DataFrame
    # A cell has `a` treated. In its pool, `size` members from the `first` on begin at `start`.
    stretches: DataFrame


def addresses(
    points: DataFrame, key: Sequence[str], axes: Sequence[Axis], keeper: Keeper
) -> Addresses:
    """`points` are patterns with the exact key, the positions and n_*. They run along `axes[0]`."""
    along, *across = axes
    others = {axis.other: axis.position for axis in across}
    line = [*key, *others]
    cells = points.where("n_treated > 0")
    if across:
        nearby = nearby_lines(points, key, across).pairs().drop("cells")
        cells = nearby.join(cells, [*key, *others.values()], "inner")
    ends = ((along.lowest, -1), (along.highest, 1))
    edges = ", ".join(f"named_struct('at', {at}, 'side', {side})" for at, side in ends)
    cells = cells.selectExpr(
        *line, f"inline(array({edges}))", "dem_cluster", "n_treated AS a", "0L AS n_control"
    )
    own = {"at": along.position, "side": "0", "a": "0L"}
    controls = points.where("n_control > 0").selectExpr(
        *key, *named(others | own), "dem_cluster", "n_control"
    )
    so_far = counted_along(line, ["at", "side"], "n_control").alias("so_far")
    rows = cells.unionByName(controls)
    rows = keeper.cut_off(rows.select("dem_cluster", *others, "side", "a", "n_control", so_far))
    homes = rows.where("side = 0").selectExpr("dem_cluster", "so_far - n_control AS start")
    return Addresses(homes, keeper.cut_off(_stretches(rows.where("side <> 0"), list(others))))


def _stretches(edges: DataFrame, positions: Sequence[str]) -> DataFrame:
    """A pool's members are counted by the positions of their lines, and then along those."""
    bounds = F.expr("min(so_far) AS start"), F.expr("max(so_far) - min(so_far) AS size")
    stretches = edges.groupBy("dem_cluster", "a", *positions).agg(*bounds).where("size > 0")
    first = F.lit(0).cast("bigint")
    if positions:
        through_cell = sorted_together(["dem_cluster"], [])
        through_line = sorted_together(["dem_cluster"], positions)
        through_line = through_line.rowsBetween(Window.unboundedPreceding, 0)
        first = F.sum("size").over(through_cell) - F.sum("size").over(through_line)
    return stretches.select("dem_cluster", "a", "start", "size", first.alias("first"))
