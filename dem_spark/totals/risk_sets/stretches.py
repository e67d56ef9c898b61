"""Sums over a span of a cluster's cells, at a cost that long spans share.

A **line** is the rows of a cluster whose appearances in any one cell are alike. A short span is
simply listed, cell by cell. Where it pays, the long ones of a line are cut wherever one of them
starts or ends, each **stretch** between two cuts is listed once, and running sums give the spans
back.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from dem_spark.engine.partitions import widened
from dem_spark.engine.windows import sorted_together
from dem_spark.reading.stacking import union
from dem_spark.totals.risk_sets.cells import Cells

LONG = 40  # in cells
# A stretch costs about as much as so many listed cells: for a count, and for the influences.
COUNTING, SUMMING = 10, 100
_SPAN = ["first", "beyond"]


def by_place(spans: DataFrame, cells: Cells) -> DataFrame:
    """A row for each `place` of each span."""
    spans = widened(spans, cells.extent.listed)
    return spans.selectExpr("*", "explode(sequence(first, beyond - 1)) AS place")


class Lines:
    """Takes rows with the `keys` of their line, `first`, `beyond` and `patients`."""

    def __init__(self, rows: DataFrame, keys: Sequence[str], cells: Cells) -> None:
        self._keys, self._cells, self._keeper = list(keys), cells, cells.keeper
        self._rows = rows.where("beyond > first").select(*keys, *_SPAN, "patients")
        self._short = self._rows.where(f"beyond - first <= {LONG}")
        self._long = self._rows.where(f"beyond - first > {LONG}")

    @property
    def spans(self) -> DataFrame:
        """As few cells as is worth while, with the same `patients` of each line in each."""
        return self._short.unionByName(self._stretches) if self._pays(COUNTING) else self._merged

    def sums(self, terms: Callable[[DataFrame], DataFrame], names: Sequence[str]) -> DataFrame:
        """For each line and span, the sums of the columns that `terms` adds to each place."""
        keys = [*self._keys, *_SPAN]

        def summed(spans: DataFrame) -> DataFrame:
            sums = (F.sum(name).alias(name) for name in names)
            return terms(by_place(spans, self._cells)).groupBy(*keys).agg(*sums)

        if not self._pays(SUMMING):
            return summed(self._rows.select(*keys).distinct())
        short = summed(self._short.select(*keys).distinct())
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

    @property
    def _merged(self) -> DataFrame:
        if self._cells.extent.places <= LONG:
            return self._rows
        return self._rows.groupBy(*self._keys, *_SPAN).agg(F.sum("patients").alias("patients"))

    def _pays(self, cost: int) -> bool:
        saved, stretches = self._saving
        return stretches > 0 and saved > cost * stretches

    @cached_property
    def _saving(self) -> tuple[int, int]:
        """The cells that stretches would save, and about how many stretches that takes."""
        if self._cells.extent.places <= LONG:
            return 0, 0
        spans = self._long.select(*self._keys, *_SPAN).distinct()
        saved = F.expr("sum(beyond - first) - (max(beyond) - min(first)) AS saved")
        lines = spans.groupBy(*self._keys).agg(saved, F.count("*").alias("spans"))
        total, count = lines.selectExpr("sum(saved)", "sum(spans)").collect()[0]
        return total or 0, count or 0

    @cached_property
    def _stretches(self) -> DataFrame:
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
