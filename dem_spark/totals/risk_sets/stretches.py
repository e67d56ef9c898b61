"""Sums over a span of a cluster's cells, at a cost that long spans share.

A **line** is the rows of a cluster whose appearances in any one cell are alike. A short span is
simply listed, cell by cell. The long ones of a line are cut wherever one of them starts or ends,
each **stretch** between two cuts is listed once, and running sums give the spans back.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from dem_spark.engine.windows import sorted_together
from dem_spark.reading.stacking import union
from dem_spark.totals.risk_sets.cells import Cells

# A step of a running sum costs about as much as this many cells that are listed.
LONG = 40
_SPAN = ["first", "beyond"]


def by_place(spans: DataFrame) -> DataFrame:
    """A row for each `place` of each span."""
    return spans.selectExpr("*", "explode(sequence(first, beyond - 1)) AS place")


class Lines:
    """Takes rows with the `keys` of their line, `first`, `beyond` and `patients`."""

    def __init__(self, rows: DataFrame, keys: Sequence[str], cells: Cells) -> None:
        self._keys, self._keeper = list(keys), cells.keeper
        rows = rows.where("beyond > first").select(*keys, *_SPAN, "patients")
        self._short = rows.where(f"beyond - first <= {LONG}")
        self._long = rows.where(f"beyond - first > {LONG}")
        self._stretches = self._cut() if cells.extent.places > LONG else None

    @property
    def spans(self) -> DataFrame:
        """Fewer or shorter spans, which put the same `patients` of each line into each cell."""
        if self._stretches is None:
            return self._short
        return self._short.unionByName(self._stretches)

    def sums(self, terms: Callable[[DataFrame], DataFrame], names: Sequence[str]) -> DataFrame:
        """For each line and span, the sums of the columns that `terms` adds to each place."""
        keys = [*self._keys, *_SPAN]

        def summed(spans: DataFrame) -> DataFrame:
            sums = (F.sum(name).alias(name) for name in names)
            return terms(by_place(spans)).groupBy(*keys).agg(*sums)

        short = summed(self._short.select(*keys).distinct())
        if self._stretches is None:
            return short
        so_far = sorted_together(self._keys, ["first"]).rowsBetween(Window.unboundedPreceding, 0)
        running = summed(self._stretches.select(*keys)).select(
            *keys, *names, *(F.sum(name).over(so_far).alias(f"{name}_so_far") for name in names)
        )
        running = self._keeper.cut_off(running)
        before = (f"{name}_so_far - {name} AS {name}_before" for name in names)
        starts = running.selectExpr(*self._keys, "first", *before)
        ends = running.select(*self._keys, "beyond", *(f"{name}_so_far" for name in names))
        long = starts.join(self._long.select(*keys).distinct(), [*self._keys, "first"], "inner")
        long = ends.join(long, [*self._keys, "beyond"], "inner")
        differences = (f"{name}_so_far - {name}_before AS {name}" for name in names)
        return union([short, long.selectExpr(*keys, *differences)])

    def _cut(self) -> DataFrame:
        ends = "named_struct('cut', first, 'change', patients), "
        ends += "named_struct('cut', beyond, 'change', -patients)"
        cuts = self._long.selectExpr(*self._keys, f"inline(array({ends}))")
        cuts = cuts.groupBy(*self._keys, "cut").agg(F.sum("change").alias("change"))
        # The changes of a line add up to 0, so the running sum starts anew with the next line.
        order = sorted_together(self._keys, ["cut"])
        stretches = cuts.select(
            *self._keys,
            F.col("cut").alias("first"),
            F.lead("cut").over(order).alias("beyond"),
            F.sum("change").over(order.rowsBetween(Window.unboundedPreceding, 0)).alias("patients"),
        )
        return self._keeper.cut_off(stretches.where("patients > 0"))
