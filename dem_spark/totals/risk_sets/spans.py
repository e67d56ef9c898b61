"""The table `spans`: people by pattern, eligibility, day of treatment and ends of follow-up."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.designs.spans import end_columns
from dem_spark.engine.fetch import fetch_numbers
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import slices
from dem_spark.engine.sql import as_real, as_text, double, first_of, literal, named
from dem_spark.engine.windows import numbered
from dem_spark.matching.eligibility import DAYS
from dem_spark.matching.linking import joined, kept_with_link, link, linked, relinked, with_subgroup
from dem_spark.matching.periods import day_number, numbered_day
from dem_spark.reading.cleaning.vocabulary import comparable
from dem_spark.reading.stacking import union
from dem_spark.study.layout import ENDS, NUMERIC, Described, Layout
from dem_spark.study.values import ARMS
from dem_spark.totals.base import LinkedTotals, Scanned, Stored
from dem_spark.totals.risk_sets.cells import Matchings
from dem_spark.totals.risk_sets.persons import with_person
from dem_spark.totals.sites import site_as_text

_ENDS_AT_MOST = 100_000


class SpanTotals(LinkedTotals):
    """Its rows have their pattern's number as `cluster`, and that pattern's `subgroup`."""

    name = "spans"

    @property
    def keys(self) -> list[str]:
        return ["cluster", "subgroup", *self.further_keys]

    @property
    def further_keys(self) -> list[str]:
        return [name for name in _stored_names(self.layout) if name not in self.columns]

    @property
    def columns(self) -> list[str]:
        return ["patients", "n_rows"]

    @property
    def stored_columns(self) -> dict[str, str]:
        layout, formulas = self.layout, {}
        for name in _days(layout) if layout.analysis.on_calendar else ():
            formulas[name] = numbered_day(name)
        for i in range(len(layout.outcomes)):
            formulas[f"status{i}"] = first_of(
                (f"status{i} = {j}", f"'{end}'") for j, end in enumerate(ENDS)
            )
        formulas |= {site: site_as_text(self.frame) for site in layout.site_key}
        stored = {name: formulas.get(ours, ours) for ours, name in _stored_names(layout).items()}
        return stored | {f"dem_weight_{arm}": f"weight_{arm}" for arm in ARMS}

    def take_scan(self, scanned: Scanned, keeper: Keeper) -> None:
        layout = self.layout
        columns = {name: name for name in (*layout.span_keys, *layout.site_key)}
        columns |= {"patients": "n_patients", "n_rows": "1L"}
        for i, outcome in enumerate(layout.outcomes):
            columns[f"end{i}"] = f"{outcome.column}_time"
            columns[f"status{i}"] = f"CAST({outcome.column}_ending % {len(ENDS)} AS INT)"
        for item in layout.described:
            columns[item.column] = as_real(item.column) if item.kind in NUMERIC else item.column
        rows = kept_with_link(scanned.cells, layout, *named(columns))
        self._take(with_person(rows, layout, list(link(layout)), keeper), keeper)

    def take_results(self, parts: Sequence[Stored], stacked: DataFrame, keeper: Keeper) -> None:
        tables, taken = [], 0
        for part in parts:
            table = self.loaded(part.tables[self.name], part.layout)
            tables.append(table.withColumn("person", F.col("person") + taken))
            taken += table.selectExpr("coalesce(max(person), -1L) + 1").collect()[0][0]
        self._take(relinked(tables, stacked, self.layout), keeper)

    def _take(self, rows: DataFrame, keeper: Keeper) -> None:
        layout, matched, self._keeper = self.layout, self.matched, keeper
        cohort = with_subgroup(matched.frame.where("status = 0"), layout, list(matched.subgroups))
        sizes = (f"n_{arm}" for arm in ARMS)
        patterns = cohort.selectExpr(
            *linked(layout), *layout.keys.values(), *sizes, "subgroup", "label"
        )
        self.patterns = keeper.cut_off(numbered(patterns, list(link(layout)), "cluster"))
        numbers = self.patterns.select(*link(layout), "cluster", "subgroup")
        rows = joined(numbers, matched.patterns, rows, layout)
        most = int(matched.sizes["n_rows" if layout.analysis.count else "n_patients"].sum())
        parts = slices(rows, ["cluster"], 2 * most * len(self.keys))
        self.frame = union([keeper.cut_off(self.rolled_up(part)) for part in parts])

    def loaded(self, stored: DataFrame, theirs: Layout) -> DataFrame:
        table, layout = adopted(stored, theirs), self.layout
        by_stored_name = {name: ours for ours, name in _stored_names(theirs).items()}
        values = {ours: by_stored_name[name] for ours, name in _stored_names(layout).items()}
        for item in layout.described:
            (own,) = (other for other in theirs.described if other.name == item.name)
            values[item.column] = _described_as(own, item, item.name in layout.cleaned)
        return table.selectExpr("dem_cluster", *named(values))

    def labelled(self) -> DataFrame:
        rows = union(self.matchings.weighted)
        return self.patterns.select("cluster", "label").join(rows, "cluster", "inner")

    def with_pairs(self, patterns: DataFrame) -> DataFrame:
        """The table of patterns, in which each group's pool stands for the pairs of all days."""
        cells = union([part.cells for part in self.matchings.matched])
        pairs = cells.groupBy("cluster").agg(F.expr("sum(least(a, b)) AS pairs"))
        labelled = pairs.join(self.patterns, "cluster", "inner").select("label", "pairs")
        pools = {f"pool_{arm}": F.expr("coalesce(pairs, 0L)") for arm in ARMS}
        return labelled.join(patterns, "label", "right").withColumns(pools)

    @cached_property
    def matchings(self) -> Matchings:
        facts = self.tally.iloc[0]
        rows, has_links = int(facts["rows"]), bool(facts["linked"])
        return Matchings(self.frame, self.patterns, self.layout, self._keeper, rows, has_links)

    @cached_property
    def tally(self) -> pd.DataFrame:
        """It also says how many rows are `linked` with others."""
        totals = "count(1) AS rows", "coalesce(sum(patients), 0L) AS patients"
        return fetch_numbers(self.frame.selectExpr(*totals, "count(person) AS linked"))

    @property
    def patients(self) -> float:
        return float(self.tally.patients.sum())

    def leaving(self, outcome: str) -> pd.DataFrame:
        """An outcome's `patients` by `subgroup`, `ending` and `time` since the study's first day.

        The two groups are those who are ever treated and the others.
        """
        if outcome not in self._leaving:
            position = [other.name for other in self.layout.outcomes].index(outcome)
            self._leaving[outcome] = self._left(position)
        return self._leaving[outcome]

    @cached_property
    def _leaving(self) -> dict[str, pd.DataFrame]:
        return {}

    def _left(self, position: int) -> pd.DataFrame:
        end = f"end{position}"
        limits = f"least(min({end}), min(treated_on))", f"max({end})"
        first, last = (day or 0.0 for day in self.frame.selectExpr(*limits).collect()[0])
        time = f"{end} - {double(first)}"
        if not self.layout.analysis.on_calendar and last > first:
            step = double(2.0 ** (int(last - first).bit_length()) / _ENDS_AT_MOST)
            time = f"CAST(ceil(({time}) / {step}) AS DOUBLE) * {step}"
            time = f"IF({end} = rint({end}) AND {step} <= 1, {end} - {double(first)}, {time})"
        ending = f"status{position} + IF(treated_on IS NULL, {len(ENDS)}, 0)"
        rows = self.frame.selectExpr(
            "subgroup", f"{time} AS time", f"{ending} AS ending", "patients"
        )
        sums = rows.groupBy("subgroup", "time", "ending").agg(F.sum("patients").alias("patients"))
        table = fetch_numbers(sums)
        return table.astype("int64") if table.empty else table


def adopted(stored: DataFrame, layout: Layout) -> DataFrame:
    """A stored table under our names, with its days and statuses as numbers."""
    names, formulas = list(_stored_names(layout)), {}
    weights = [f"weight_{arm}" for arm in ARMS]
    for name in _days(layout) if layout.analysis.on_calendar else ():
        formulas[name] = day_number(name)
    for i in range(len(layout.outcomes)):
        formulas[f"status{i}"] = first_of((f"status{i} = '{end}'", j) for j, end in enumerate(ENDS))
    table = stored.toDF("dem_cluster", *names, *weights)
    numbers = named({name: formulas.get(name, name) for name in names})
    return table.selectExpr("dem_cluster", *numbers, *weights)


def _days(layout: Layout) -> list[str]:
    return [*DAYS, *end_columns(layout)]


def _stored_names(layout: Layout) -> dict[str, str]:
    """Our name for each stored column that is no weight, with the stored name."""
    names = {name: name for name in ("person", *DAYS, *layout.site_key)}
    for i, outcome in enumerate(layout.outcomes):
        names |= {f"end{i}": f"dem_{outcome.name}_end", f"status{i}": f"dem_{outcome.name}_status"}
    names |= {quantity.raw: f"dem_{quantity.name}_number" for quantity in layout.binned.values()}
    names |= {item.column: f"dem_{item.name}_value" for item in layout.described}
    return names | {"patients": "patients", "n_rows": "rows"}


def _described_as(theirs: Described, merged: Described, cleaned: bool) -> str:
    """One result's values of a described column, as the merge has them."""
    if merged.kind in NUMERIC:
        return as_real(theirs.column)
    key = comparable if cleaned else str
    text = as_text(theirs.column, "real") if theirs.kind in NUMERIC else theirs.column
    spelled = {key(level): level for level in merged.levels}
    cases = [(f"{text} = {literal(one)}", literal(spelled[key(one)])) for one in theirs.levels]
    return first_of(cases) if cases else "CAST(NULL AS STRING)"
