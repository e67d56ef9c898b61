"""The table `described`: the columns of `describe`, totalled for each group of a pattern."""

from __future__ import annotations

from functools import cached_property

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.abilities import is_sail
from dem_spark.engine.fetch import fetch_numbers
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import narrowed, slices
from dem_spark.engine.sql import literal, named
from dem_spark.matching.linking import kept_with_link, link
from dem_spark.matching.sums import sums, with_parts
from dem_spark.reading.stacking import union
from dem_spark.study.layout import NUMERIC, Layout
from dem_spark.study.values import ARMS
from dem_spark.totals.base import LinkedTotals, Scanned, of_level
from dem_spark.totals.profiling import finite_number

_IS_TREATED = f"arm = '{ARMS[0]}'"


class DescribedTotals(LinkedTotals):
    name = "described"

    @property
    def further_keys(self) -> list[str]:
        return ["is_treated"]

    @property
    def columns(self) -> dict[str, str]:
        return _totals(self.layout)

    @property
    def stored_columns(self) -> dict[str, str]:
        totals = {stored: name for name, stored in self.columns.items()}
        return {"dem_arm": f"IF(is_treated, '{ARMS[0]}', '{ARMS[1]}')", **totals}

    def take_scan(self, scanned: Scanned, keeper: Keeper) -> None:
        most = 2 * self.matched.patterns
        parts = slices(scanned.rows, self.layout.grouping, most * len(self.columns))
        parts = [narrowed(self._aggregate(part), most) for part in parts]
        if self._is_large_on_sail:
            self._keep_as_stored(parts, keeper)
        else:
            self.frame = union([keeper.keep(part) for part in parts])

    @property
    def _is_large_on_sail(self) -> bool:
        return bool(self.layout.packing.digits) and is_sail(self.matched.frame.sparkSession)

    def _keep_as_stored(self, parts: list[DataFrame], keeper: Keeper) -> None:
        """Sail keeps a table in files, and so a large one is encoded only once."""
        stored = (self.as_stored(self.matched.labelled(part)) for part in parts)
        self.files = [file for part in stored for file in keeper.written(part)]
        rows = keeper.read(parts[0].sparkSession, self.files).toDF("label", "arm", *self.columns)
        rows = rows.selectExpr("label", f"{_IS_TREATED} AS is_treated", *self.columns)
        self.frame = self.matched.with_link(rows).select(*self.keys, *self.columns)

    def in_parts(self, rows: DataFrame) -> list[DataFrame]:
        return slices(rows, list(link(self.layout)), 2 * self.matched.patterns * len(self.columns))

    def loaded(self, stored: DataFrame, theirs: Layout) -> DataFrame:
        totals = _totals(theirs)
        by_stored_name = {stored_name: name for name, stored_name in totals.items()}
        counts = {item.name: item.counts for item in theirs.described}
        values = {"is_treated": _IS_TREATED, "patients": "patients"}
        for item in self.layout.described:
            finite = item.quantity.finite if item.quantity else None
            for name, stored_name in item.totals.items():
                values[name] = by_stored_name.get(
                    f"dem_{stored_name}", "0L" if name == finite else "0D"
                )
            for level, name in item.counts.items():
                values[name] = of_level(level, counts[item.name], item.name in self.layout.cleaned)
        return stored.toDF("dem_cluster", "arm", *totals).selectExpr("dem_cluster", *named(values))

    @cached_property
    def tally(self) -> pd.DataFrame:
        """`Tallies.described`."""
        rows = self.matched.with_partners(self.frame, by_subgroup=False)
        totals = F.count("*").alias("rows"), *sums(self.columns)
        return fetch_numbers(rows.groupBy("is_treated", "a", "b").agg(*totals))

    @property
    def patients(self) -> float:
        return float(self.tally.patients.sum())

    def _aggregate(self, rows: DataFrame) -> DataFrame:
        layout = self.layout
        values, totals = ["treated > 0 AS is_treated", "patients"], {"patients": "sum(patients)"}
        times = "patients * " if layout.analysis.count else ""
        for item in layout.described:
            column = item.column
            if item.quantity:
                values.append(f"CAST({finite_number(item)} AS DOUBLE) AS {column}")
                totals[item.quantity.finite] = f"sum({times}CAST({column} IS NOT NULL AS BIGINT))"
                totals |= {
                    name: f"coalesce(sum({times}{name}), 0D)" for name in item.quantity.stored
                }
            else:
                values.append(column)
                for level, name in item.counts.items():
                    value = level if item.kind in NUMERIC else literal(level)
                    totals[name] = f"sum({times}CAST({column} <=> {value} AS BIGINT))"
        quantities = [item.quantity for item in layout.described if item.quantity]
        rows = rows.selectExpr(*layout.grouping, *values)
        keys = [*layout.grouping, "is_treated"]
        if self._is_large_on_sail:  # Each total is then held once, and not in two phases.
            rows = rows.repartition(*keys)
        cells = with_parts(rows, quantities).groupBy(*keys).agg(*map(F.expr, named(totals)))
        return kept_with_link(cells, layout, "is_treated", *totals)


def _totals(layout: Layout) -> dict[str, str]:
    """Each with its stored name."""
    names = {name: stored for item in layout.described for name, stored in item.totals.items()}
    return {name: f"dem_{stored}" for name, stored in {"patients": "patients", **names}.items()}
