"""The rule for typed input: Parquet, tables and DataFrames.

Text stays as it is. Only what `na` lists is missing, and a few types become ones that can match.
"""

from __future__ import annotations

from pyspark.sql import types as T

from dem_spark.engine.kinds import comparable, kind_of
from dem_spark.engine.sql import as_text, double, literal, shown
from dem_spark.reading.cleaning.dates import moments_among
from dem_spark.reading.cleaning.dates_in_sql import moment_sql
from dem_spark.reading.cleaning.numbers import is_plain_number
from dem_spark.reading.cleaning.vocabulary import given_missing
from dem_spark.reading.columns import Role
from dem_spark.study.definition import Study
from dem_spark.study.layout import NUMERIC
from dem_spark.study.words import BLANK

_MORE = "[89AB][0-9A-F]"
# UTF-8 (RFC 3629) without control characters, in hex.
_TEXT = (
    f"^(?:0[9AD]|[2-7][0-9A-F]|(?:C[2-9A-F]|D[0-9A-F]){_MORE}|E0[AB][0-9A-F]{_MORE}"
    f"|ED[89][0-9A-F]{_MORE}|E[1-9ABCEF](?:{_MORE}){{2}}|F0[9AB][0-9A-F](?:{_MORE}){{2}})*$"
)


def cleaned(
    column: str, dtype: T.DataType, name: str, role: Role, study: Study
) -> tuple[str, T.DataType]:
    """The column's SQL and type."""
    if role == Role.VERBATIM:
        return column, dtype
    if role not in (Role.ID, Role.OTHER):  # those two go back to the user as they came
        column, dtype = _matchable(column, dtype)
    tests = _missing(column, dtype, sorted(given_missing(name, study)), study)
    return f"CASE WHEN {' OR '.join(tests)} THEN NULL ELSE {column} END" if tests else column, dtype


def days(interval: str) -> str:
    return f"(CAST(CAST(CAST({interval} AS INTERVAL SECOND) AS DECIMAL(24, 6)) AS DOUBLE) / 86400D)"


def _matchable(column: str, dtype: T.DataType) -> tuple[str, T.DataType]:
    if isinstance(dtype, T.BinaryType):  # older writers store text so
        is_text = f"length({column}) <= 500 AND hex({column}) RLIKE '{_TEXT}'"
        text = f"CASE WHEN {is_text} THEN try_cast({column} AS STRING) ELSE hex({column}) END"
        return text, T.StringType()
    if isinstance(dtype, T.DayTimeIntervalType):
        return days(column), T.DoubleType()
    if type(dtype).__name__ == "TimeType":
        return f"CAST({column} AS STRING)", T.StringType()
    return column, dtype


def _missing(column: str, dtype: T.DataType, words: list[str], study: Study) -> list[str]:
    kind, value = kind_of(dtype), comparable(column, dtype)
    numbers = [word for word in words if is_plain_number(word)]
    if kind == "real":
        return _among(value, [double(float(word)) for word in numbers])
    if kind in NUMERIC:
        return _among(as_text(value, kind), [literal(word) for word in numbers])
    if kind == "text":
        text = f"regexp_replace({value}, {literal(f'^[{BLANK}]+|[{BLANK}]+$')}, '')"
        # -99.0 is -99, and 007 is not 7.
        plain = f"regexp_replace({text}, '^(-?[0-9]+)[.]0*$|^(-?[0-9]+[.][0-9]*[1-9])0+$', '$1$2')"
        spelt = _among(f"lower({plain if numbers else text})", list(map(literal, words)))
        return spelt + _on(moment_sql(value, study), words)
    return _on(value, words) if kind in ("date", "time", "instant") else []


def _on(moment: str, words: list[str]) -> list[str]:
    moments = sorted(moments_among(words))
    whole_days = [f"DATE '{iso}'" for iso in moments if len(iso) == 10]
    times = [f"'{iso}'" for iso in moments if len(iso) > 10]
    return _among(f"CAST({moment} AS DATE)", whole_days) + _among(shown(moment, "time"), times)


def _among(value: str, choices: list[str]) -> list[str]:
    return [f"{value} IN ({', '.join(choices)})"] if choices else []
