"""Each cell's pool and each control's weight, with no list of who is in which pool.

A **line** is the patterns that differ only on the axis with the most values. A cell reaches a
stretch of each line near it, and puts an **edge** at either end. Running sums along the lines then
give the controls between two edges, and the weights of the cells whose edges enclose a control.
So the work grows with the patterns and the lines in their reach, however large the pools are.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from dem_spark.designs.reach import Axis, BandJoin, check_size, crowding
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.sql import double, named
from dem_spark.engine.windows import sorted_together

_FINER = double(2.0**30)


def in_sweeping_order(
    points: DataFrame, key: Sequence[str], axes: Sequence[Axis], rows: int
) -> list[Axis]:
    """The axis with the most values first. It stops where the others have too many as well."""
    if len(axes) == 1:
        return list(axes)
    crowded = crowding(points, axes)
    first, *others = sorted(axes, key=lambda axis: -crowded[axis])
    size = nearby_lines(points, key, others).size(of_host="cells")
    check_size(size, rows, {axis: crowded[axis] for axis in others})
    return [first, *others]


def nearby_lines(points: DataFrame, key: Sequence[str], across: Sequence[Axis]) -> BandJoin:
    """The lines that have so many `cells`, with those in their reach that have controls."""
    line = [*key, *(axis.position for axis in across)]
    hosts = points.where("n_treated > 0").groupBy(*line).agg(F.count("*").alias("cells"))
    return BandJoin(hosts, points.where("n_control > 0").select(*line).distinct(), key, across)


class Pools:
    """`points` are patterns with the exact key, the positions and n_*. They run along `axes[0]`."""

    def __init__(
        self, points: DataFrame, key: Sequence[str], axes: Sequence[Axis], keeper: Keeper
    ) -> None:
        self._along, *across = axes
        self._place = [*key, *(axis.position for axis in axes)]
        self._own_line = [*key, *(axis.position for axis in across)]
        self._line = [*key, *(axis.other for axis in across)]
        self._treated = points.where("n_treated > 0").selectExpr(*self._place, "n_treated AS a")
        # A control stands on its own line.
        line = {axis.other: axis.position for axis in across}
        self._controls = points.where("n_control > 0").selectExpr(
            *key, *named(line), f"{self._along.position} AS at", "0 AS side", "n_control"
        )
        self._as_pattern = [*key, *(f"{own} AS {name}" for own, name in line.items())]
        self._as_pattern.append(f"at AS {self._along.position}")
        self._of_cell = {axis.position: "0D" for axis in axes} | {"a": "0L"}
        self._nearby = None
        if across:
            self._nearby = keeper.cut_off(nearby_lines(points, key, across).pairs().drop("cells"))

    def cells(self) -> DataFrame:
        """The patterns whose `a` treated have a pool, of `b` controls."""
        rows = self._with_controls(self._treated, self._of_cell)
        rows = rows.withColumn("so_far", self._running("n_control"))
        cells = rows.where("side <> 0").groupBy(*self._place, "a")
        return cells.agg(F.expr("sum(side * so_far) AS b")).where("b > 0")

    def controls(self, cells: DataFrame, shares: Mapping[str, Column], treated: int) -> DataFrame:
        """The patterns whose `n_control` are in a pool, with the sum of each share over those.

        No sum is above the number of the `treated`. Each share is cut into two whole numbers, so
        that what an edge adds, the next takes away again to the bit.
        """
        grid = double(2.0 ** (61 - treated.bit_length()))
        cells = cells.select(*self._place, *(share.alias(name) for name, share in shares.items()))
        parts = {}
        for name in shares:
            whole = f"floor({name} * {grid})"
            parts[f"{name}_high"] = f"CAST({whole} AS BIGINT)"
            parts[f"{name}_low"] = f"CAST(ceil(({name} * {grid} - {whole}) * {_FINER}) AS BIGINT)"
        cells = cells.selectExpr(*self._place, *named(parts))
        rows = self._with_controls(cells, dict.fromkeys(parts, "0L"))
        rows = rows.withColumns({name: self._running(f"-side * {name}") for name in parts})
        sums = {name: f"({name}_high + {name}_low / {_FINER}) / {grid}" for name in shares}
        weighted = rows.where("side = 0").selectExpr(*self._as_pattern, "n_control", *named(sums))
        return weighted.where(f"{next(iter(shares))} > 0")

    def _with_controls(self, cells: DataFrame, blanks: Mapping[str, str]) -> DataFrame:
        """A cell's reach on each line starts `at` the edge of `side` -1, and ends at that of 1.

        `blanks` are the cells' columns to be kept, each with the value that a control has there.
        """
        if self._nearby:
            cells = self._nearby.join(cells, self._own_line, "inner")
        ends = zip((self._along.lowest, self._along.highest), (-1, 1), strict=True)
        edges = ", ".join(f"named_struct('at', {at}, 'side', {side})" for at, side in ends)
        cells = cells.selectExpr(*self._line, f"inline(array({edges}))", "0L AS n_control", *blanks)
        return cells.unionByName(self._controls.selectExpr("*", *named(blanks)))

    def _running(self, term: str) -> Column:
        order = sorted_together(self._line, ["at", "side"])
        return F.sum(F.expr(term)).over(order.rowsBetween(Window.unboundedPreceding, 0))
