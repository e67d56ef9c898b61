"""How each covariate is distributed in each group, before and after matching."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.designs.base import Design
from dem_spark.designs.catalog import design_of
from dem_spark.engine.arrow import from_arrow
from dem_spark.engine.fetch import fetch
from dem_spark.engine.sql import as_real, double, is_finite
from dem_spark.matching.patterns import readable
from dem_spark.matching.periods import days_since_1970
from dem_spark.matching.sums import sums, with_parts
from dem_spark.study.layout import CODES_AT_MOST, NUMERIC, Layout, Quantity
from dem_spark.study.limits import MAGNITUDE
from dem_spark.study.packing import Digit
from dem_spark.study.values import ARMS

VALUES_AT_MOST = 20_000
MANY_NUMBERS = 30

_SAMPLED = 300
_CHUNK_VALUES = 4_096
# For each value of a covariate: a chunk holds it where `chunk & mask = bits`.
_MEANINGS = {
    "chunk": pa.int32(),
    "mask": pa.int64(),
    "bits": pa.int64(),
    "covariate": pa.int32(),
    "level": pa.string(),
    "number": pa.float64(),
}
_NUMBER = Quantity("", "number", scale=2.0**14)
_GRID = double(2.0**32)
_COUNTS = [f"{what}_{arm}" for what in ("n", "matchable", "mass") for arm in ARMS]


def covariate_values(
    clusters: DataFrame, layout: Layout
) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """`values`, `numbers` and `cut_short` of `Tallies`."""
    values = value_counts(clusters, layout)
    commonest = [
        F.expr("n_treated + n_control").desc(),
        *map(F.col, ("covariate", "level", "number")),
    ]
    listed = fetch(values.orderBy(*commonest).limit(VALUES_AT_MOST + 1))
    if len(listed) <= VALUES_AT_MOST:
        return listed, pd.DataFrame(), False
    finite = f"abs(number) <= {double(MAGNITUDE)}"
    numbers = fetch(_moments(values.where(finite)))
    few = numbers.distinct_values <= CODES_AT_MOST
    places = ", ".join(map(str, [-1, *numbers.covariate[few]]))
    rest = values.where(f"NOT coalesce({finite}, false) OR covariate IN ({places})")
    listed = fetch(rest.orderBy(F.col("level").isNotNull(), *commonest).limit(VALUES_AT_MOST + 1))
    return listed, numbers[~few], len(listed) > VALUES_AT_MOST


def tolerant_values(
    clusters: DataFrame, layout: Layout, listed: pd.DataFrame, summed: pd.DataFrame
) -> dict[str, pd.Series]:
    """`Tallies.tolerant`, from `values` and `numbers` as far as those list them."""
    found = {}
    for name in layout.analysis.tolerances:
        place = layout.analysis.covariates.index(name)
        table = listed[listed.covariate == place]
        if len(summed) and place in set(summed.covariate):
            number = key_as_number(layout, name)
            rows = clusters.where(f"status = 0 AND {is_finite(number)}")
            counts = rows.groupBy(F.expr(f"{number} AS number")).agg(*sums(_COUNTS[:2]))
            orders = [F.expr("n_treated + n_control").desc(), F.desc("number"), F.asc("number")]
            some = (counts.orderBy(order, "number").limit(_SAMPLED) for order in orders)
            table = pd.concat(map(fetch, some)).drop_duplicates("number")
        table = table[table.number.astype(float).abs() <= MAGNITUDE].sort_values("number")
        patients = (table.n_treated + table.n_control).to_numpy()
        found[name] = pd.Series(patients, table.number.to_numpy(float))
    return found


def gaps(clusters: DataFrame, layout: Layout, listed: pd.DataFrame) -> pd.DataFrame:
    """A weighted variance needs the squared weights of those who have a value."""
    analysis, totals = layout.analysis, []
    lacking = listed[listed.level.isna() & ~(listed.number.astype(float).abs() <= MAGNITUDE)]
    for place in sorted(set(lacking.covariate)):
        name = analysis.covariates[place]
        if layout.kinds[name] in NUMERIC and name not in analysis.bins:
            finite = is_finite(layout.keys[name])
            totals += [f"sum(IF({finite}, 0L, n_{a})) AS lacking{place}_{a}" for a in ARMS]
    if not totals:
        return pd.DataFrame()
    shapes = clusters.where("round IS NOT NULL").groupBy("pool_treated", "pool_control")
    return fetch(shapes.agg(*map(F.expr, totals)))


def value_counts(clusters: DataFrame, layout: Layout) -> DataFrame:
    """One row for each covariate and value. `mass` is the weight that the value carries."""
    analysis, design = layout.analysis, design_of(layout)
    weights = {f"weight_{arm}": design.weight(arm, F.col(f"n_{arm}")) for arm in ARMS}
    rows = clusters.where("status = 0").withColumns(weights)
    values = sums_by_value(rows, layout, analysis.covariates, _counts(design))
    masses = [f"{_mass(arm, design)} AS mass_{arm}" for arm in ARMS]
    return values.selectExpr("covariate", "level", "number", *_COUNTS[:4], *masses)


def commonest_values(patterns: DataFrame, layout: Layout, totals: dict[str, str]) -> pd.DataFrame:
    """These sums over some patterns, for the commonest values of each column of a pattern."""
    counts = {f"n_{arm}": f"n_{arm}" for arm in ARMS} | totals
    values = sums_by_value(patterns, layout, layout.analysis.keys, counts)
    commonest = F.expr("n_treated + n_control").desc(), "covariate", "level", "number"
    return fetch(values.orderBy(*commonest).limit(VALUES_AT_MOST))


def sums_by_value(
    rows: DataFrame, layout: Layout, names: Sequence[str], counts: dict[str, str]
) -> DataFrame:
    """For each `level` or `number` of each `covariate`, which is a position in `names`.

    `rows` are patterns. `counts` are the formulas to add up, with n_* among them.
    """
    numbers, levels = {}, {}
    packed, digits = {}, {digit.key: digit for digit in layout.packing.digits}
    for place, name in enumerate(names):
        if layout.keys[name] in digits:
            packed[place] = digits[layout.keys[name]]
        elif layout.is_number(name):
            numbers[place] = key_as_number(layout, name)
        else:
            levels[place] = readable(layout, name)
    branches = [_by_chunk(rows, packed, counts)] if packed else []
    if numbers:
        count = _mostly_zeros if len(numbers) > MANY_NUMBERS else _each_value
        branches.append(
            count(rows, numbers, counts).selectExpr(
                "covariate", "CAST(NULL AS STRING) AS level", "value AS number", *counts
            )
        )
    if levels:
        branches.append(
            _each_value(rows, levels, counts).selectExpr(
                "covariate", "value AS level", "CAST(NULL AS DOUBLE) AS number", *counts
            )
        )
    return reduce(lambda a, b: a.union(b), branches)


def key_as_number(layout: Layout, name: str) -> str:
    """For a column of the pattern of which `Layout.is_number` holds."""
    key = layout.keys[name]
    return days_since_1970(key) if layout.kinds[name] == "date" else as_real(key)


def _each_value(
    rows: DataFrame, cells: dict[int, str], counts: dict[str, str], only: str = "true"
) -> DataFrame:
    covariate = f"element_at(array({', '.join(map(str, cells))}), position + 1) AS covariate"
    named = (f"{formula} AS {name}" for name, formula in counts.items())
    return (
        rows.selectExpr(f"array({', '.join(cells.values())}) AS cells", *named)
        .selectExpr("posexplode(cells) AS (position, value)", *counts)
        .where(only)
        .groupBy("position", "value")
        .agg(*sums(counts))
        .selectExpr(covariate, "value", *counts)
    )


def _by_chunk(rows: DataFrame, digits: dict[int, Digit], counts: dict[str, str]) -> DataFrame:
    """Counts packed covariates several at a time, and then splits those few rows."""
    chunks: list[dict[int, Digit]] = []
    for place, digit in sorted(digits.items(), key=lambda item: item[1][-2:]):
        last = list(chunks[-1].values()) if chunks else []
        values = math.prod(len(other.values) for other in (*last, digit))
        if not last or last[0].word != digit.word or values > _CHUNK_VALUES:
            chunks.append({})
        chunks[-1][place] = digit
    cells, meanings = {}, []
    for number, chunk in enumerate(chunks):
        for place, digit in chunk.items():
            cells[number] = f"{digit.word} & {sum(other.mask for other in chunk.values())}L"
            meanings += [
                (number, digit.mask, i << digit.shift, place, *_meaning(value, digit))
                for i, value in enumerate([None, *digit.values])
            ]
    fields = zip(_MEANINGS.values(), zip(*meanings, strict=True), strict=True)
    columns = [pa.array(cells, dtype) for dtype, cells in fields]
    lookup = from_arrow(rows.sparkSession, columns, list(_MEANINGS))
    counted = _each_value(rows, cells, counts).withColumnRenamed("covariate", "chunk")
    split = counted.join(F.broadcast(lookup), "chunk").where("(value & mask) = bits")
    return split.groupBy("covariate", "level", "number").agg(*sums(counts))


def _meaning(value: int | str | None, digit: Digit) -> tuple[str | None, float | None]:
    """A packed value as a level, and as a number."""
    if value is None or isinstance(value, str):
        return value, None
    return (str(bool(value)).lower(), None) if digit.type == "BOOLEAN" else (None, float(value))


def _mostly_zeros(rows: DataFrame, cells: dict[int, str], counts: dict[str, str]) -> DataFrame:
    """Quicker than `_each_value` for flags: the zeros are everyone (-1), less the others."""
    others = _each_value(rows, {**cells, -1: "1D"}, counts, "value IS NULL OR value <> 0")
    # Everyone is added to each covariate's zeros. Any other row stays, and is also subtracted.
    turns = f"explode(sequence(1, IF(covariate < 0, {len(cells)}, 2))) AS turn"
    places = f"array({', '.join(map(str, cells))})"
    entries = others.selectExpr("*", turns).selectExpr(
        f"IF(covariate < 0, element_at({places}, turn), covariate) AS covariate",
        "IF(covariate >= 0 AND turn = 1, value, 0D) AS value",
        *(f"IF(covariate >= 0 AND turn = 2, -{name}, {name}) AS {name}" for name in counts),
    )
    return (
        entries.groupBy("covariate", "value").agg(*sums(counts)).where("n_treated + n_control > 0")
    )


def _counts(design: Design) -> dict[str, str]:
    """All terms are whole numbers, so that their sums do not depend on the order."""
    counts = {}
    for arm in ARMS:
        mass = f"weight_{arm}"
        counts[f"n_{arm}"] = f"n_{arm}"
        counts[f"matchable_{arm}"] = f"CASE WHEN round IS NULL THEN 0L ELSE n_{arm} END"
        counts[f"whole_{arm}"] = f"CAST(rint({mass}) AS BIGINT)"
        for part in range(design.fractions[arm]):
            mass = f"(({mass} - rint({mass})) * {_GRID})"
            counts[f"rest{part}_{arm}"] = f"CAST(rint({mass}) AS BIGINT)"
    return counts


def _mass(arm: str, design: Design) -> str:
    analysis, parts = design.layout.analysis, range(design.fractions[arm])
    if not parts:
        return f"CAST(whole_{arm} AS DOUBLE)"
    mass = " + ".join([f"whole_{arm}", *(f"rest{i}_{arm}{f' / {_GRID}' * (i + 1)}" for i in parts)])
    covariates = enumerate(analysis.covariates)
    places = ", ".join(str(i) for i, name in covariates if name in analysis.inexact)
    # A value of a covariate that always matches exactly holds whole pools, so its fractions add up.
    return f"CASE WHEN covariate IN ({places or -1}) THEN {mass} ELSE rint({mass}) END"


def _moments(values: DataFrame) -> DataFrame:
    totals = [f"sum({name}) AS {name}" for name in _COUNTS]
    parts = _NUMBER.sums + _NUMBER.squares
    totals += [f"sum({name} * {part}) AS {name}_{part}" for name in _COUNTS for part in parts]
    totals += ["count(1) AS distinct_values", "max(number <> rint(number)) AS fractional"]
    return with_parts(values, [_NUMBER]).groupBy("covariate").agg(*map(F.expr, totals))
