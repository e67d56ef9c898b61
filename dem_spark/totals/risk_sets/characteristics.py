"""The covariates and the described columns of people, as they were on the days of their matches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.arrow import from_arrow
from dem_spark.engine.fetch import fetch
from dem_spark.engine.sql import double, finite, named
from dem_spark.matching.patterns import readable
from dem_spark.reading.stacking import union
from dem_spark.study import limits
from dem_spark.study.layout import NUMERIC, Layout
from dem_spark.study.values import ARMS
from dem_spark.totals.covariates import key_as_number
from dem_spark.totals.risk_sets.spans import SpanTotals
from dem_spark.totals.tallies import Tallies

_NO_TEXT, _NO_NUMBER = "CAST(NULL AS STRING)", "CAST(NULL AS DOUBLE)"
# Of these totals, a person with several rows has only one row's worth.
_PEOPLE = {
    "n_treated": "IF(is_new, patients, 0L)",
    "n_control": "IF(crude_control > 0, patients, 0L)",
    **{f"matchable_{arm}": f"IF(weight_{arm} > 0, patients, 0L)" for arm in ARMS},
}
_WEIGHTS = {f"mass_{arm}": f"weight_{arm}" for arm in ARMS}
_WEIGHTS |= {f"crude_{arm}": f"crude_{arm}" for arm in ARMS}
_MASSES = {name: f"patients * {weight}" for name, weight in _WEIGHTS.items()}
_SQUARES = {f"{name}_squared": f"patients * {w} * {w}" for name, w in _WEIGHTS.items()}
_TOTALS = _PEOPLE | _MASSES | _SQUARES


class _Columns(NamedTuple):
    """Rows with `_TOTALS`, and SQL for some columns' values in them, by the columns' positions."""

    rows: DataFrame
    levels: dict[int, tuple[str, str, str]]  # the text, the number, and whether it is missing
    numbers: dict[int, str]


def characteristics(table: SpanTotals, tallies: Tallies) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`Census.levels` and `Census.numbers`."""
    rows = union(table.matchings.weighted)
    own = "cluster", "person", *table.layout.raw_values
    totals = named({f"own_{name}": formula for name, formula in _TOTALS.items()})
    rows = rows.selectExpr(*own, *totals).toDF(*own, *_TOTALS)
    by_cluster = table.patterns.drop(*_TOTALS).join(_by_person(rows, ["cluster"]), "cluster")
    by_cluster = table.matchings.keeper.cut_off(by_cluster)
    sources = [_covariates(by_cluster, table.layout, tallies), _raw(rows, table.layout)]
    return _levels(sources, tallies), _numbers(sources)


def _covariates(rows: DataFrame, layout: Layout, tallies: Tallies) -> _Columns:
    columns, distinct = _Columns(rows, {}, {}), tallies.values.groupby("covariate").number.count()
    for position, name in enumerate(layout.analysis.covariates):
        key, text, number = layout.keys[name], readable(layout, name), _NO_NUMBER
        if layout.is_number(name):
            text = _NO_TEXT
            if name not in layout.analysis.bins:
                value = key_as_number(layout, name)
                columns.numbers[position] = finite(value)
                is_listed = 0 < distinct.get(position, 0) <= limits.DESCRIBED_LEVELS
                number = value if is_listed and tallies.lists(position) else _NO_NUMBER
        columns.levels[position] = text, number, f"{key} IS NULL"
    return columns


def _raw(rows: DataFrame, layout: Layout) -> _Columns:
    covariates = layout.analysis.covariates
    columns = _Columns(rows, {}, {covariates.index(q.name): q.raw for q in layout.binned.values()})
    for position, item in enumerate(layout.described, len(covariates)):
        columns.levels[position] = item.column, _NO_NUMBER, f"{item.column} IS NULL"
        if item.kind in NUMERIC:
            columns.numbers[position] = number = finite(item.column)
            listed = _NO_NUMBER if item.quantity else number
            columns.levels[position] = _NO_TEXT, listed, f"{number} IS NULL"
    return columns


def _entries(
    rows: DataFrame, fields: Sequence[str], values: Mapping[int, Sequence[str]]
) -> DataFrame:
    """A row for each `position`, with these fields."""

    def struct(position: int) -> str:
        own = ", ".join(f"'{f}', {sql}" for f, sql in zip(fields, values[position], strict=True))
        return f"named_struct('position', {position}, {own})"

    return rows.selectExpr("person", *_TOTALS, f"inline(array({', '.join(map(struct, values))}))")


def _by_person(rows: DataFrame, keys: Sequence[str], powers: Sequence[str] = ("",)) -> DataFrame:
    """A person's several rows share one count. Those with no `person` are simply added up."""
    totals = {name: f"sum({name})" for name in _SQUARES}
    for power in powers:
        totals |= {f"{name}{power}": f"sum({name}{power})" for name in _MASSES}
        for name in _PEOPLE:
            shared = f"sum({name}{power}) / greatest(sum({name}), 1L) * max({name})"
            if not power:
                shared = f"max({name})"
            totals[f"{name}{power}"] = f"IF(person IS NULL, sum({name}{power}), {shared})"
    return rows.groupBy(*keys, "person").agg(*map(F.expr, named(totals)))


def _summed(rows: DataFrame, keys: Sequence[str], powers: Sequence[str] = ("",)) -> pd.DataFrame:
    persons = _by_person(rows, keys, powers)
    totals = [name for name in persons.columns if name not in (*keys, "person")]
    return fetch(persons.groupBy(*keys).agg(*(F.sum(name).alias(name) for name in totals)))


def _levels(sources: Sequence[_Columns], tallies: Tallies) -> pd.DataFrame:
    fields = ["level", "number", "is_missing"]
    covariates, *others = (_entries(s.rows, fields, s.levels) for s in sources if s.levels)
    if tallies.cut_short:  # Only the commonest levels are shown, and only they are fetched.
        listed = pa.array(sorted(set(tallies.values.level.dropna())), pa.string())
        common = from_arrow(covariates.sparkSession, [listed], ["level"])
        named_levels = covariates.join(F.broadcast(common), "level", "left_semi")
        covariates = covariates.where("level IS NULL").unionByName(named_levels)
    return _summed(union([covariates, *others]), ["position", *fields])


def _numbers(sources: Sequence[_Columns]) -> pd.DataFrame:
    """The sums are taken from each column's `least` value, which keeps the digits that differ."""
    parts, least = [], dict[int, float]()
    for rows, _, numbers in (source for source in sources if source.numbers):
        lows = rows.selectExpr(*(f"min({sql}) AS low{i}" for i, sql in numbers.items())).collect()
        least |= {position: low or 0.0 for position, low in zip(numbers, lows[0], strict=True)}
        values = {i: [f"{sql} - {double(least[i])}"] for i, sql in numbers.items()}
        parts.append(_entries(rows, ["x"], values).where("x IS NOT NULL"))
    if not parts:
        return pd.DataFrame()
    powers = {"_sum": "x", "_squares": "x * x"}
    terms = {f"{n}{p}": f"{n} * {x}" for n in _PEOPLE | _MASSES for p, x in powers.items()}
    table = _summed(union(parts).selectExpr("*", *named(terms)), ["position"], ["", *powers])
    return table.assign(least=table.position.map(least)).set_index("position")
