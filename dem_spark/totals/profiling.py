"""What to total of each column of `describe`, which depends on its values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import double, finite
from dem_spark.errors import DemError, raise_problems
from dem_spark.matching.cohort import described_kind
from dem_spark.reading.bands import reading_order
from dem_spark.reading.cleaning.dates import written_date
from dem_spark.reading.cleaning.numbers import is_number
from dem_spark.reading.source import Locate, Source, nowhere
from dem_spark.reading.stacking import union
from dem_spark.study import limits
from dem_spark.study.layout import (
    BINNED,
    CODES_AT_MOST,
    NUMERIC,
    Described,
    Layout,
    Quantity,
    ordered_levels,
)
from dem_spark.study.words import is_identifier

_BITS = 64
_WHOLE_UP_TO = 1e15


def profiled(rows: DataFrame, source: Source, layout: Layout) -> tuple[Layout, list[Diagnostic]]:
    """The layout with `described`, and warnings. `rows` is what `scanning.contributions` gives."""
    columns = [
        Described(name, f"d{i}", described_kind(source.patients, layout.study, name))
        for i, name in enumerate(layout.analysis.describe)
    ]
    signs = [sign for item in columns for sign in _signs(item)]
    facts = rows.selectExpr("sum(patients) AS patients", *signs).collect()[0].asDict()
    planned = [_planned(item, facts) for item in columns]
    listed = _levels(rows, [item for item, settled in planned if not settled])
    described = []
    for item, settled in planned:
        levels = in_order(listed.get(item.column, set()), item.kind)
        if settled or (item.kind in NUMERIC and len(levels) > CODES_AT_MOST):
            described.append(item)
        else:
            described.append(item._replace(levels=levels, quantity=None))
    filled = {item.name: facts.get(f"{item.column}_rows") for item in columns}
    check_described(described, filled, source.locate)
    warnings = [
        catalog.INFINITE_DESCRIBED(item.name)
        for item in columns
        if facts.get(f"{item.column}_infinite")
    ]
    return replace(layout, described=tuple(described)), warnings


def in_order(levels: set[str], kind: str) -> tuple[str, ...]:
    return tuple(sorted(levels, key=reading_order) if kind == BINNED else ordered_levels(levels))


def check_described(
    described: list[Described], rows: Mapping[str, int | None], locate: Locate = nowhere
) -> None:
    """`rows` has the number of rows with a value in each column, where that is known."""
    problems = []
    for item in (item for item in described if item.kind not in NUMERIC):
        many = len(item.levels) > limits.DESCRIBED_LEVELS
        if item.kind == BINNED:
            if many:
                problems.append(
                    f"'{item.name}' in `describe` falls into over {limits.DESCRIBED_LEVELS} bins, "
                    "which is the limit. Give it wider `bins`."
                )
        elif many or is_identifier(len(item.levels), rows.get(item.name) or 10**9):
            what = (
                f"over {limits.DESCRIBED_LEVELS} different values"
                if many
                else "values that differ in nearly every row"
            )
            fix = "Remove it, or describe a coarser column."
            if sum(bool(written_date(level)) for level in item.levels) > len(item.levels) / 2:
                fix = (
                    f"For a row for each period, give it `bins`: --bins '{item.name}=width:year', "
                    f"or in YAML bins: {{{item.name}: {{width: year}}}}."
                )
            elif sum(map(is_number, item.levels)) > len(item.levels) / 2:
                place = locate(item.name, lambda value: not is_number(value))
                fix = (
                    f"Most are numbers: correct the others{place}, such as <0.1, or list them in "
                    "`na`. In typed input, cast the column to a number."
                )
            problems.append(f"'{item.name}' in `describe` is no number, and has {what}. {fix}")
    raise_problems(problems)
    if sum(len(item.totals) for item in described) > limits.DESCRIBED_TOTALS:
        raise DemError(
            f"`describe` needs over {limits.DESCRIBED_TOTALS:,} totals, which is the limit: one "
            "for each level, and up to nine for a number. Describe fewer columns."
        )


def finite_number(item: Described) -> str:
    return item.column if item.kind == "integer" else finite(item.column)


def _whole(item: Described) -> str:
    value = item.column
    if item.kind != "integer":
        value = f"CASE WHEN abs({item.column}) < {double(_WHOLE_UP_TO)} THEN {item.column} END"
    return f"CAST({value} AS BIGINT)"


def _signs(item: Described) -> Iterator[str]:
    column, value = item.column, finite_number(item)
    if item.kind not in NUMERIC:
        yield f"count({column}) AS {column}_rows"
        return
    yield from (f"{end}({value}) AS {column}_{end}" for end in ("min", "max"))
    # A bit for each remainder: there are at least as many different values as bits.
    yield f"bit_or(shiftleft(1L, CAST({_whole(item)} & {_BITS - 1} AS INT))) AS {column}_bits"
    if item.kind != "integer":
        yield f"max(CAST({value} <> rint({value}) AS INT)) AS {column}_fractional"
        yield f"count({column}) - count({value}) AS {column}_infinite"


def _planned(item: Described, facts: dict[str, Any]) -> tuple[Described, bool]:
    """The column with its levels or its quantity, and whether its values need no listing."""
    low, high, bits = (facts.get(f"{item.column}_{sign}") for sign in ("min", "max", "bits"))
    if low is None or high is None:
        return item, item.kind in (*NUMERIC, "void")
    size = float(max(abs(low), abs(high)))
    whole = not facts.get(f"{item.column}_fractional") and size < _WHOLE_UP_TO
    few = whole and ((bits or 0) % 2**_BITS).bit_count() <= CODES_AT_MOST
    if few and high - low < _BITS:
        seen = (x for x in range(int(low), int(high) + 1) if (bits or 0) >> x % _BITS & 1)
        return item._replace(levels=tuple(map(str, seen))), True
    small = whole and size * size * facts["patients"] < 2**53
    return item._replace(quantity=Quantity(item.name, item.column, size, True, small)), not few


def _levels(rows: DataFrame, columns: list[Described]) -> dict[str, set[str]]:
    """Each column's levels, up to one more than it may have."""
    lists = [
        rows.selectExpr(f"{_whole(item) if item.kind in NUMERIC else item.column} AS level")
        .where("level IS NOT NULL")
        .distinct()
        .limit(limits.DESCRIBED_LEVELS + 1)
        .selectExpr(f"'{item.column}' AS name", "CAST(level AS STRING) AS level")
        for item in columns
    ]
    listed = union(lists).collect() if lists else []
    return {item.column: {row[1] for row in listed if row[0] == item.column} for item in columns}
