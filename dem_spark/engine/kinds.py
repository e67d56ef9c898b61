"""The kinds of value that a column can hold, and when two values are the same."""

from __future__ import annotations

from pyspark.sql import types as T

from dem_spark.engine.sql import plain_real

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
