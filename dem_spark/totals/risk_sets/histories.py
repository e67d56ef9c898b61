"""The two passes over one outcome's appearances: weights by time, and then each person's z.

Between the two, outcomes/time/ computes the curves and the influence U from the first.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.arrow import from_arrow
from dem_spark.engine.sql import named, narrow_parts
from dem_spark.reading.stacking import union
from dem_spark.study import limits
from dem_spark.study.layout import CENSORED, ENDS, EVENT
from dem_spark.study.values import ARMS
from dem_spark.totals import rounding
from dem_spark.totals.covariates import commonest_values
from dem_spark.totals.risk_sets.appearances import Appearances
from dem_spark.totals.risk_sets.cells import Cells, Grouping, Matchings
from dem_spark.totals.risk_sets.summing import by_person, fetched, linked_persons
from dem_spark.totals.tallies import Influence, PersonSums

if TYPE_CHECKING:
    from dem_spark.outcomes.base import Outcome

_KEYS = ["scope", "time", "ending"]


class Histories:
    """Of the study's own matching, or of the `crude` ones. `patterns` are `SpanTotals.patterns`."""

    def __init__(
        self, matchings: Matchings, patterns: DataFrame, outcome: Outcome, crude: bool
    ) -> None:
        self._matchings, self._patterns, self._outcome = matchings, patterns, outcome
        self._groupings, self.analysis = matchings.groupings(crude), matchings.layout.analysis
        self._appearances: dict[Cells, Appearances] = {}

    @cached_property
    def digits(self) -> int | None:
        """Those that the times are rounded to, if they are too many. Whole days never are."""
        if self.analysis.on_calendar:
            return None
        listed = union([part.listed() for part in self._parts(self._groupings[0])])
        return rounding.digits_for(listed, self._outcome)

    def events(self) -> pd.DataFrame:
        """By `scope`, `time` and `ending`: the `weight`, and the `expected` events of 1:1 pairs.

        Each person is once among a group's `patients`, and once among those `last_seen`: at the
        shortest time that their event has, and at their longest time.
        """
        tables = [
            self._weights(grouping).merge(self._people(grouping), how="left", on=_KEYS)
            for grouping in self._groupings
        ]
        table = pd.concat(tables, ignore_index=True).fillna(0)
        return table.astype(dict.fromkeys(("scope", "ending", "patients", "last_seen"), "int64"))

    def sums(self, influence: Influence) -> PersonSums:
        whole, *subgroups = self._groupings
        parts = [self._sums(whole, influence)]
        parts += [self._sums(one, influence._replace(by_value={})) for one in subgroups]
        squares, sites, values = zip(*parts, strict=True)
        return PersonSums(pd.concat(squares), pd.concat(sites), values[0])

    def _parts(self, grouping: Grouping) -> list[Appearances]:
        for cells in (cells for cells in grouping.parts if cells not in self._appearances):
            self._appearances[cells] = Appearances(cells, self._outcome)
        return [self._appearances[cells] for cells in grouping.parts]

    def _keyed(self, rows: DataFrame, grouping: Grouping) -> DataFrame:
        time = rounding.rounded(self.digits, self._outcome)
        scope = F.expr(f"CAST({grouping.scope} AS INT)")
        return rows.withColumns({"scope": scope, "exact_time": F.col("time"), "time": F.expr(time)})

    def _weights(self, grouping: Grouping) -> pd.DataFrame:
        parts = [self._keyed(part.listed(), grouping) for part in self._parts(grouping)]
        parts = [part.selectExpr("*", "share * h AS mass") for part in parts]
        totals = dict(zip(("weight", "rest"), narrow_parts("mass"), strict=True))
        totals["expected"] = f"IF(ending % {len(ENDS)} = {EVENT}, share * m, 0D)"
        totals |= {"excess": "mass * (time - exact_time)"} if self.digits else {}
        table = fetched(parts, _KEYS, totals, most=limits.CURVE_ROWS)
        rounding.check_rows(len(table), self._outcome)
        return table.assign(weight=table.weight + table.pop("rest"))

    def _people(self, grouping: Grouping) -> pd.DataFrame:
        scope = f"{grouping.scope} AS subgroup"
        own = "person", "patients", "ending", "longest", "shortest"
        combined = {"patients": "max", "longest": "max", "shortest": "min"}
        parts = grouping.gathered([part.times() for part in self._parts(grouping)], combined)
        parts = [part.selectExpr(scope, *own) for part in parts]
        leaves = f"IF(ending % {len(ENDS)} = {CENSORED}, longest, coalesce(shortest, longest))"
        entries = f"named_struct('time', {leaves}, 'is_last', false), "
        entries += "named_struct('time', longest, 'is_last', true)"
        listed = (
            part.selectExpr("subgroup", "ending", "patients", f"inline(array({entries}))")
            for part in by_person(parts, ["subgroup", "ending"], combined, self._matchings)
        )
        scoped = grouping._replace(scope="subgroup")
        totals = {"patients": "IF(is_last, 0L, patients)", "last_seen": "IF(is_last, patients, 0L)"}
        return fetched([self._keyed(part, scoped) for part in listed], _KEYS, totals)

    def _sums(self, grouping: Grouping, influence: Influence) -> PersonSums:
        matchings, site = self._matchings, self._matchings.layout.site_key
        parts = self._influences(grouping, influence)
        if matchings.has_links:
            parts = [matchings.keeper.cut_off(part) for part in parts]
        z = [*influence.estimates, *(f"{name}_{arm}" for name in influence.apart for arm in ARMS)]
        squares = {f"{name}_squares": f"patients * {name} * {name}" for name in z}
        totals = {name: f"IF(person IS NULL, {term}, 0D)" for name, term in squares.items()}
        if site:
            totals |= {name: f"patients * {name}" for name in ("weight", *influence.estimates)}
        summed, values = parts, pd.DataFrame()
        if influence.by_value:  # The pass is not made twice, so its sums by cluster are kept.
            terms = {f"term_{n}": f"patients * {sql}" for n, sql in influence.by_value.items()}
            sums = named({name: f"sum({term})" for name, term in (totals | terms).items()})
            grouped = (p.groupBy("scope", "cluster", *site).agg(*map(F.expr, sums)) for p in parts)
            summed, totals = list(map(matchings.keeper.cut_off, grouped)), {n: n for n in totals}
            values = self._by_value(union(summed), {n: f"term_{n}" for n in influence.by_value})
        table = fetched(summed, ["scope", *site], totals)
        combined = {"patients": "max"} | dict.fromkeys(z, "sum")
        of_linked = fetched(
            linked_persons(parts, ["scope"], combined, matchings), ["scope"], squares
        )
        both = pd.concat([table, of_linked]).groupby("scope")[list(squares)].sum()
        return PersonSums(both.set_axis(z, axis=1), table.drop(columns=list(squares)), values)

    def _influences(self, grouping: Grouping, influence: Influence) -> list[DataFrame]:
        """Each row's z: over both groups, and in each for the influences that stay `apart`."""
        columns = list(influence.table.columns)
        names: Sequence[str] = columns[len(_KEYS) :]
        spark = self._patterns.sparkSession
        lookup = from_arrow(spark, [pa.array(influence.table[name]) for name in columns], columns)

        def look_up(rows: DataFrame) -> DataFrame:
            return F.broadcast(lookup).join(self._keyed(rows, grouping), _KEYS, "inner")

        joint = {name: " + ".join(f"{name}_{arm}" for arm in ARMS) for name in names}
        further = named({"scope": f"CAST({grouping.scope} AS INT)", **joint})
        parts = [part.influence(look_up, names) for part in self._parts(grouping)]
        sums = dict.fromkeys(["weight", *(f"{n}_{arm}" for n in names for arm in ARMS)], "sum")
        return [part.selectExpr("*", *further) for part in grouping.gathered(parts, sums)]

    def _by_value(self, sums: DataFrame, totals: Mapping[str, str]) -> pd.DataFrame:
        patterns = self._patterns.join(sums, "cluster", "inner")
        return commonest_values(patterns, self._matchings.layout, dict(totals))
