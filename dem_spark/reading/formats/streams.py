"""Anything that hands over an Arrow stream: Polars, DuckDB, pyarrow and others."""

from __future__ import annotations

import os
from typing import Any

import pyarrow as pa

from dem_spark.engine.arrow import spark_type
from dem_spark.errors import DemError
from dem_spark.reading.cleaning.dates import beyond_the_calendar_message
from dem_spark.reading.formats.conversion import beyond_the_calendar, interval_in_months, plain


def received(patients: Any) -> pa.Table:
    """The whole stream as a table, since it can be read only once. Nothing is converted yet."""
    if isinstance(patients, pa.Table):
        return patients
    name = type(patients).__name__
    if not hasattr(pa.RecordBatchReader, "from_stream"):
        raise DemError(f"A {name} needs pyarrow 15 or later. Upgrade it, or pass a pandas frame.")
    try:
        return pa.RecordBatchReader.from_stream(patients).read_all()
    except MemoryError:
        raise
    except Exception as error:  # each producer has errors of its own, which can quote a value
        raise DemError(
            f"The {name} did not hand over a table ({type(error).__name__}). Its message may "
            "quote patients' values, so it is held back: run its query by itself to see it. The "
            "table must have named columns, all of a type that Arrow has: drop or cast others, "
            "such as Polars' Int128."
        ) from (error if os.getenv("DEM_SPARK_DEBUG") else None)


def stream_column(column: pa.ChunkedArray, name: str, used: bool) -> pa.Array:
    """The column, in a type that both engines take."""
    is_uuid = getattr(column.type, "extension_name", "") == "arrow.uuid"
    if used and beyond_the_calendar(column):
        raise DemError(beyond_the_calendar_message(name))
    chunks = [_plain(chunk, is_uuid) for chunk in column.chunks or [pa.array([], column.type)]]
    whole = pa.concat_arrays(chunks)
    if used and pa.types.is_interval(whole.type):
        raise interval_in_months(name)
    if spark_type(whole.type) or (used and whole.type == pa.null()):
        return whole
    if used and not pa.types.is_decimal(whole.type):
        raise DemError(
            f"Column '{name}' is of type {whole.type}. Turn it into text or a number first."
        )
    return pa.array([None if v is None else str(v) for v in whole.to_pylist()], pa.string())


def _plain(chunk: pa.Array, is_uuid: bool) -> pa.Array:
    if pa.types.is_dictionary(chunk.type):  # Arrow cannot pick from Polars' kind of text
        return _plain(chunk.dictionary, is_uuid).take(chunk.indices)
    kind = str(chunk.type)
    if kind in ("string_view", "binary_view"):
        return chunk.cast(pa.large_string() if kind == "string_view" else pa.large_binary())
    if kind.startswith(("decimal32", "decimal64")):
        return chunk.cast(pa.decimal128(chunk.type.precision, chunk.type.scale))
    if kind == "month_day_nano_interval" and not any(v and v.months for v in chunk.to_pylist()):
        days = (v and v.days + v.nanoseconds / 86_400e9 for v in chunk.to_pylist())
        return pa.array(days, pa.float64())
    return plain(chunk, is_uuid)


def is_duration(dtype: pa.DataType) -> bool:
    return bool(pa.types.is_duration(dtype) or pa.types.is_interval(dtype))
