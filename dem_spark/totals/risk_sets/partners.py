"""The treated of each cell, and those of its pool whose own treatment would censor them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from dem_spark.engine.sql import double
from dem_spark.reading.stacking import union
from dem_spark.totals.risk_sets.cells import Cells
from dem_spark.totals.risk_sets.stretches import Lines, by_place

# With more treated than this, they share one pass through the pool, and running sums.
CROWDED = 16
_BUCKETS = 64
CLASS = ["cluster", "place", "ends_on", "status"]
_FACTS = ["subgroup", "day", "a", "b", "h", "patients"]

Aggregate = Callable[[str], Column]


def _in_order() -> WindowSpec:
    return Window.partitionBy("cluster", "place").orderBy("ends_on", "status")


def _so_far() -> WindowSpec:
    return _in_order().rowsBetween(Window.unboundedPreceding, 0)


def _pool_of(cells: Cells) -> DataFrame | None:
    """Each cell's controls who are treated later: so many `partners` on the day `treated_on`."""
    if not cells.layout.analysis.censor_pairs:
        return None
    later = cells.rows.where("treated_on IS NOT NULL")
    places = by_place(Lines(later, ["cluster", "treated_on"], cells).spans, cells)
    return places.selectExpr("cluster", "place", "treated_on", "patients AS partners")


class Treated:
    """One outcome's treated in a `CLASS` for each cell, end and status."""

    def __init__(self, cells: Cells, position: int) -> None:
        self._cells, self._pool, extent = cells, _pool_of(cells), cells.extent
        rows = cells.rows.where("weight_treated > 0").selectExpr(
            *("cluster", "subgroup", "beyond AS place", "treated_on AS day", "a", "b", "h"),
            *(f"end{position} AS ends_on", f"status{position} AS status", "patients"),
        )
        classes = rows.groupBy(*CLASS, *_FACTS[:-1]).agg(F.sum("patients").alias("patients"))
        # Each class meets the partners who are treated from `since` to the day before its end.
        # `sharing` of the cell's treated are censored by those.
        self._classes: dict[bool, DataFrame] = {}
        if extent.fewest_treated <= CROWDED:
            few = classes.where(f"a <= {CROWDED}")
            self._classes[False] = few.selectExpr("*", "day AS since", "patients AS sharing")
        if extent.most_treated > CROWDED:
            since = F.coalesce(F.lag("ends_on").over(_in_order()), F.col("day"))
            sharing = F.col("a") - F.sum("patients").over(_so_far()) + F.col("patients")
            many = classes.where(f"a > {CROWDED}")
            self._classes[True] = many.withColumns({"since": since, "sharing": sharing})
        self._classes = {kind: cells.keeper.cut_off(part) for kind, part in self._classes.items()}

    @cached_property
    def classes(self) -> DataFrame:
        """With the controls who are `staying` to its end, and the day of the `last` who is not."""
        totals: dict[str, Aggregate] = {"partners": F.sum, "treated_on": F.max}
        classes = self.with_totals(lambda met: met, totals)
        staying = "b - coalesce(partners, 0L) AS staying"
        return self._cells.keeper.cut_off(
            classes.selectExpr(*CLASS, *_FACTS, staying, "treated_on AS last")
        )

    @property
    def censorings(self) -> list[DataFrame]:
        """By cell and `treated_on`, so many `partners` each censor `sharing` of its treated."""
        return [self._met(crowded) for crowded in self._classes if self._pool is not None]

    def with_totals(
        self, terms: Callable[[DataFrame], DataFrame], totals: Mapping[str, Aggregate]
    ) -> DataFrame:
        """The classes, with totals over the partners who censor them, or null if there are none."""
        parts = []
        for crowded, classes in self._classes.items():
            if self._pool is None:
                parts.append(classes.withColumns(dict.fromkeys(totals, F.lit(None).cast("double"))))
                continue
            own = (total(name).alias(name) for name, total in totals.items())
            sums = terms(self._met(crowded)).groupBy(*CLASS).agg(*own)
            part = sums.join(classes, CLASS, "right")
            if crowded:
                part = part.withColumns(
                    {n: total(n).over(_so_far()) for n, total in totals.items()}
                )
            parts.append(part)
        return union([part.select(*CLASS, *_FACTS, *totals) for part in parts])

    def _met(self, crowded: bool) -> DataFrame:
        assert self._pool is not None
        classes, pool, keys = self._classes[crowded], self._pool, ["cluster", "place"]
        if crowded:  # A partner is then compared with the few classes of about that day.
            buckets = f"explode(sequence({self._bucket('since')}, {self._bucket('ends_on')}))"
            classes = classes.selectExpr("*", f"{buckets} AS bucket")
            pool = pool.selectExpr("*", f"{self._bucket('treated_on')} AS bucket")
            keys.append("bucket")
        return classes.join(pool, keys, "inner").where(
            "treated_on >= since AND treated_on < ends_on"
        )

    def _bucket(self, day: str) -> str:
        first, last = self._cells.extent.first_day, self._cells.extent.last_day
        steps = f"({day} - {double(float(first))}) / {double((last - first) / _BUCKETS or 1.0)}"
        return f"CAST(floor(least(greatest({steps}, 0D), {_BUCKETS}D)) AS INT)"
