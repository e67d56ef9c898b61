"""The columns of `describe`, totalled for each group of a pattern. They are never among its keys.

What to total depends on the values, so the rows of the one scan are kept and looked at first.
The totals add up across results, as the clusters' do, and a merge then weights them anew.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.fetch import fetch_numbers
from dem_spark.engine.kinds import double, literal
from dem_spark.errors import DemError, raise_problems
from dem_spark.matching.cohort import described_kind
from dem_spark.matching.linking import joined, kept_with_link, labelled, link, partners
from dem_spark.matching.sums import sums, with_parts
from dem_spark.reading.cleaning.numbers import is_number
from dem_spark.reading.source import Patients
from dem_spark.reading.stacking import union
from dem_spark.study import limits
from dem_spark.study.layout import (
    CODES_AT_MOST,
    NUMERIC,
    Described,
    Layout,
    Measure,
    ordered_levels,
)
from dem_spark.study.values import ARMS
from dem_spark.study.words import is_identifier

_BITS = 64
_WHOLE_UP_TO = 1e15


def profiled(rows: DataFrame, patients: Patients, layout: Layout) -> tuple[Layout, list[str]]:
    """The layout with `described`, and warnings. `rows` is what `clusters.contributions` gives."""
    columns = [
        Described(name, f"d{i}", described_kind(patients, layout.study, name))
        for i, name in enumerate(layout.analysis.describe)
    ]
    signs = [sign for own in columns for sign in _signs(own)]
    facts = rows.selectExpr("sum(patients) AS patients", *signs).collect()[0].asDict()
    planned = [_planned(own, facts) for own in columns]
    found = _levels(rows, [own for own, settled in planned if not settled])
    described = []
    for own, settled in planned:
        levels = tuple(ordered_levels(found.get(own.column, set())))
        if settled or (own.kind in NUMERIC and len(levels) > CODES_AT_MOST):
            described.append(own)
        else:
            described.append(own._replace(levels=levels, measure=None))
    check_described(described, {own.name: facts.get(f"{own.column}_rows") for own in columns})
    warnings = [
        f"'{own.name}' in `describe` holds infinite values, which count as missing."
        for own in columns
        if facts.get(f"{own.column}_infinite")
    ]
    return replace(layout, described=tuple(described)), warnings


def check_described(described: list[Described], rows: Mapping[str, int | None]) -> None:
    """`rows` has those with a value in each column, where they are known."""
    problems = []
    for own in (own for own in described if own.kind not in NUMERIC):
        many = len(own.levels) > limits.DESCRIBED_LEVELS
        if many or is_identifier(len(own.levels), rows.get(own.name) or 10**9):
            what = (
                f"over {limits.DESCRIBED_LEVELS} different values"
                if many
                else "values that differ in nearly every row"
            )
            fix = "Remove it, or describe a coarser column, such as the year of a date."
            if sum(map(is_number, own.levels)) > len(own.levels) / 2:
                fix = (
                    "Most are numbers: correct the others, such as <0.1, or list them in `na`. "
                    "In typed input, cast the column to a number."
                )
            problems.append(f"'{own.name}' in `describe` is no number, and has {what}. {fix}")
    raise_problems(problems)
    if sum(len(own.totals) for own in described) > limits.DESCRIBED_TOTALS:
        raise DemError(
            f"`describe` needs over {limits.DESCRIBED_TOTALS:,} totals, which is the limit: one "
            "for each level, and up to nine for a number. Describe fewer columns."
        )


def _number(own: Described) -> str:
    if own.kind == "integer":
        return own.column
    value = f"CAST({own.column} AS DOUBLE)"
    return f"CASE WHEN abs({value}) <= {double(limits.MAGNITUDE)} THEN {value} END"


def _whole(own: Described) -> str:
    value = own.column
    if own.kind != "integer":
        value = f"CASE WHEN abs({own.column}) < {double(_WHOLE_UP_TO)} THEN {own.column} END"
    return f"CAST({value} AS BIGINT)"


def _signs(own: Described) -> Iterator[str]:
    column, value = own.column, _number(own)
    if own.kind not in NUMERIC:
        yield f"count({column}) AS {column}_rows"
        return
    yield from (f"{end}({value}) AS {column}_{end}" for end in ("min", "max"))
    # A bit for each remainder: there are at least as many different values as bits.
    yield f"bit_or(shiftleft(1L, CAST({_whole(own)} & {_BITS - 1} AS INT))) AS {column}_bits"
    if own.kind != "integer":
        yield f"max(CAST({value} <> rint({value}) AS INT)) AS {column}_fractional"
        yield f"count({column}) - count({value}) AS {column}_infinite"


def _planned(own: Described, facts: dict[str, Any]) -> tuple[Described, bool]:
    """With its levels or its measure, and whether that is settled without listing its values."""
    low, high, bits = (facts.get(f"{own.column}_{sign}") for sign in ("min", "max", "bits"))
    if low is None or high is None:
        return own, own.kind in (*NUMERIC, "void")
    size = float(max(abs(low), abs(high)))
    whole = not facts.get(f"{own.column}_fractional") and size < _WHOLE_UP_TO
    few = whole and ((bits or 0) % 2**_BITS).bit_count() <= CODES_AT_MOST
    if few and high - low < _BITS:
        seen = (x for x in range(int(low), int(high) + 1) if (bits or 0) >> x % _BITS & 1)
        return own._replace(levels=tuple(map(str, seen))), True
    small = whole and size * size * facts["patients"] < 2**53
    return own._replace(measure=Measure(own.name, own.column, size, True, small)), not few


def _levels(rows: DataFrame, columns: list[Described]) -> dict[str, set[str]]:
    """One more than each column may have, at most."""
    lists = [
        rows.selectExpr(f"{_whole(own) if own.kind in NUMERIC else own.column} AS level")
        .where("level IS NOT NULL")
        .distinct()
        .limit(limits.DESCRIBED_LEVELS + 1)
        .selectExpr(f"'{own.column}' AS name", "CAST(level AS STRING) AS level")
        for own in columns
    ]
    found = union(lists).collect() if lists else []
    return {own.column: {row[1] for row in found if row[0] == own.column} for own in columns}


def aggregate(rows: DataFrame, layout: Layout) -> DataFrame:
    values, totals = ["treated > 0 AS is_treated", "patients"], {"patients": "sum(patients)"}
    times = "patients * " if layout.analysis.count else ""
    measures = [own.measure for own in layout.described if own.measure]
    for own in layout.described:
        column = own.column
        if own.measure:
            values.append(f"CAST({_number(own)} AS DOUBLE) AS {column}")
            finite, *parts = own.totals
            totals[finite] = f"sum({times}CAST({column} IS NOT NULL AS BIGINT))"
            totals |= {name: f"coalesce(sum({times}{name}), 0D)" for name in parts}
        else:
            values.append(column)
            for level, name in own.counts.items():
                value = level if own.kind in NUMERIC else literal(level)
                totals[name] = f"sum({times}CAST({column} <=> {value} AS BIGINT))"
    rows = with_parts(rows.selectExpr(*layout.grouping, *values), measures)
    cells = rows.groupBy(*layout.grouping, "is_treated").agg(
        *(F.expr(f"{term} AS {name}") for name, term in totals.items())
    )
    return kept_with_link(cells, layout, "is_treated", *totals)


def added(cells: DataFrame, layout: Layout) -> DataFrame:
    return cells.groupBy(*link(layout), "is_treated").agg(*sums(layout.described_totals))


def publish(cells: DataFrame, clusters: DataFrame, patterns: int, layout: Layout) -> DataFrame:
    """The table `described`."""
    totals, arm = layout.described_totals, f"IF(is_treated, '{ARMS[0]}', '{ARMS[1]}') AS arm"
    named = labelled(cells, clusters, patterns, layout).selectExpr("label", arm, *totals)
    return named.toDF("dem_cluster", "dem_arm", *totals.values())


def tally(cells: DataFrame, clusters: DataFrame, patterns: int, layout: Layout) -> pd.DataFrame:
    """`Tallies.described`."""
    rows = joined(partners(clusters.where("status = 0"), layout, ()), patterns, cells, layout)
    totals = F.count("*").alias("rows"), *sums(layout.described_totals)
    return fetch_numbers(rows.groupBy("is_treated", "a", "b").agg(*totals))
