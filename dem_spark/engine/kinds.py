"""When two values are the same, and how a value is written down."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal, InvalidOperation

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from dem_spark.study.layout import NUMERIC
from dem_spark.study.words import truth

_KINDS = (
    (T.IntegralType, "integer"),
    ((T.FloatType, T.DoubleType), "real"),
    (T.DecimalType, "decimal"),
    ((T.StringType, T.VarcharType, T.CharType), "text"),
    (T.NullType, "void"),
    (T.BooleanType, "boolean"),
    (T.DateType, "date"),
    (T.TimestampType, "instant"),
    (T.TimestampNTZType, "time"),
    (T.BinaryType, "bytes"),
)


def kind_of(dtype: T.DataType) -> str | None:
    """None for arrays, maps and the like, which a study cannot use."""
    if isinstance(dtype, T.DecimalType) and dtype.precision <= 15:
        return "real"  # a double tells all of these apart
    return next((kind for types, kind in _KINDS if isinstance(dtype, types)), None)


def double(value: float) -> str:
    return f"CAST('{value!r}' AS DOUBLE)".replace("inf", "Infinity")


def balanced(terms: Sequence[str], operator: str) -> str:
    """As a tree and not a chain, since hundreds of terms would overflow an engine's stack."""
    if len(terms) == 1:
        return terms[0]
    left, right = terms[: len(terms) // 2], terms[len(terms) // 2 :]
    return f"({balanced(left, operator)} {operator} {balanced(right, operator)})"


def plain_real(column: str) -> str:
    """NaN is missing, and there is one zero."""
    value = f"CAST({column} AS DOUBLE)"
    return f"CASE WHEN isnan({value}) THEN NULL WHEN abs({value}) = 0 THEN 0D ELSE {value} END"


def comparable(column: str, dtype: T.DataType) -> str:
    """The column in a form where equal means the same value."""
    if isinstance(dtype, T.FloatType):
        # Widened bit for bit, the single-precision 0.7 would fall below a cut point of 0.7.
        return plain_real(f"CAST({column} AS STRING)")
    if kind_of(dtype) == "real":
        return plain_real(column)
    if getattr(dtype, "collation", "UTF8_BINARY") != "UTF8_BINARY":
        return f"collate({column}, 'UTF8_BINARY')"
    return f"CAST({column} AS STRING)" if isinstance(dtype, T.NullType) else column


def as_text(column: str, kind: str) -> str:
    """One text for each value, the same for 70 and 70.0 and in every time zone."""
    text = f"CAST({column} AS STRING)"
    if kind == "real":
        return (
            f"CASE WHEN {column} = rint({column}) AND abs({column}) < 1e18D "
            f"THEN CAST(CAST({column} AS BIGINT) AS STRING) ELSE {text} END"
        )
    if kind == "decimal":
        trimmed = f"regexp_replace({text}, '[.]0*$|([.][0-9]*[1-9])0+$', '$1')"
        return f"CASE WHEN {column} = 0 THEN '0' ELSE {trimmed} END"
    if kind == "instant":
        return f"CAST(unix_micros({column}) AS STRING)"
    return f"hex({column})" if kind == "bytes" else text


def shown(column: str, kind: str) -> str:
    """As a person would read it in a subgroup's or a level's name."""
    return as_text(column, "time" if kind == "instant" else kind)


def canonical(text: str, kind: str) -> str | None:
    """A setting's value as a column of this kind would hold it; None if it cannot."""
    meaning = truth(text)
    if kind == "boolean":
        return None if meaning is None else str(meaning).lower()
    if kind not in NUMERIC:
        return text
    try:
        number = Decimal(text if meaning is None else int(meaning))
    except InvalidOperation:
        return None
    if not number.is_finite() or abs(number.adjusted()) > 300:
        return None
    digits = f"{number:f}" if number else "0"
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def is_among(column: str, kind: str, texts: Iterable[str | None]) -> Column:
    """True where the value is one of these canonical texts, and null where it is missing."""
    known = [text for text in texts if text is not None]
    if not known:
        return F.when(F.col(column).isNotNull(), False)
    if kind == "real":
        return F.col(column).isin([float(text) for text in known])
    if kind == "integer" and all(text.isdigit() and len(text) < 19 for text in known):
        return F.col(column).isin([int(text) for text in known])
    return F.expr(shown(column, kind)).isin(known)


def literal(text: str) -> str:
    """Users' text as SQL. In hex it means the same whether or not the session reads escapes."""
    if re.fullmatch(r"[A-Za-z0-9 .,:+%_/<>()-]*", text):
        return f"'{text}'"
    return f"CAST(X'{text.encode('utf-8', 'replace').hex()}' AS STRING)"
