"""Carry out the decisions of spellings.py in Spark, on text that a cluster reads."""

from __future__ import annotations

from collections.abc import Collection

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.arrow import from_arrow
from dem_spark.reading.cleaning.stand_ins import ANY_TEXT, STAND_INS, WHOLE, missing_forms
from dem_spark.reading.columns import Role
from dem_spark.study.words import BLANK

_INLINE_AT_MOST = 50


def profiled(raw: Column, role: Role, missing: Collection[str]) -> Column:
    """What to list for a cell: the cell itself, or its stand-in."""
    if role == Role.KEY:
        return raw
    if role == Role.VERBATIM:
        return F.lit(ANY_TEXT)
    text = trimmed(raw)
    listed = F.when(_is_missing(text, missing), "")
    for key, form in STAND_INS.items():
        listed = listed.when(text.rlike(f"^{form}$"), key)
    return listed.otherwise(ANY_TEXT if role in (Role.ID, Role.OTHER) else raw)


def with_cleaned(
    rows: DataFrame,
    column: str,
    role: Role,
    type_: str,
    values: dict[str, str | None],
    missing: Collection[str],
) -> tuple[DataFrame, Column]:
    """The cleaned column, and the rows with whatever it needs joined on."""
    raw = F.col(column)
    if type_ == "void":
        return rows, F.lit(None)
    if role == Role.VERBATIM:
        return rows, F.when(raw != "", raw)
    usual = raw
    if role != Role.KEY:
        usual = _by_form(raw, type_, values, missing)
        if role == Role.FILTER and type_ == "string":  # 250.00 is 250, as in a small file
            decimal = usual.rlike(f"^{WHOLE}[.,][0-9]+$") & ~usual.rlike(f"^{STAND_INS['1,111']}$")
            short = F.regexp_replace(F.translate(usual, ",", "."), "[.]?0*$", "")
            usual = F.when(decimal, short).otherwise(usual)
        values = {k: v for k, v in values.items() if k and k not in STAND_INS}
    rows, text = respelled(rows, column, usual, values)
    # Spark may test a value before it drops the header's line. Spark 3.5 has only the plain cast.
    return rows, text.try_cast(type_) if hasattr(type(text), "try_cast") else text.cast(type_)


def respelled(
    rows: DataFrame, column: str, usual: Column, values: dict[str, str | None]
) -> tuple[DataFrame, Column]:
    """`usual`, except where the column holds a spelling that `values` changes."""
    raw = F.col(column)
    changes = {spelling: value for spelling, value in values.items() if spelling != value}
    if len(changes) > _INLINE_AT_MOST:
        pairs = [pa.array(list(side), pa.string()) for side in (changes, changes.values())]
        lookup = from_arrow(rows.sparkSession, pairs, [f"{column}_old", f"{column}_new"])
        rows = rows.join(F.broadcast(lookup), raw == F.col(f"{column}_old"), "left")
        usual = F.when(F.col(f"{column}_old").isNull(), usual).otherwise(F.col(f"{column}_new"))
    elif changes:
        changed = F.when(F.lit(False), "")
        for spelling, value in changes.items():
            changed = changed.when(raw == spelling, value)
        usual = changed.otherwise(usual)
    return rows, usual


def _by_form(
    raw: Column, type_: str, values: dict[str, str | None], missing: Collection[str]
) -> Column:
    text = trimmed(raw)
    cleaned = F.when(_is_missing(text, missing), None)
    if type_ == "string":
        return cleaned.otherwise(text)
    for key in ("1.111", "1,111"):
        if values.get(key) == "1111":
            cleaned = cleaned.when(text.rlike(f"^{STAND_INS[key]}$"), F.translate(text, ".,", ""))
    if type_ == "long" and values.keys() & {"1.0", "1,0"}:
        return cleaned.otherwise(F.regexp_replace(text, "[.,]0+$", ""))
    commas = any("," in key for key in values)
    return cleaned.otherwise(F.translate(text, ",", ".") if commas else text)


def trimmed(raw: Column) -> Column:
    return F.regexp_replace(raw, f"^[{BLANK}]+|[{BLANK}]+$", "")


def _is_missing(text: Column, words: Collection[str]) -> Column:
    missing = F.lower(text).isin(sorted(words))
    for form in missing_forms(words):
        missing |= text.rlike(f"^{form}$")
    return missing
