"""What the formats without a type for it do with a value, so that no digit is lost."""

from __future__ import annotations

import datetime
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dem_spark.errors import DemError
from dem_spark.reading.formats.conversion import beyond_the_calendar


def simple(column: Any) -> Any:
    """Bytes are hexadecimal text, NaN is missing, and a single-precision 6.1 stays 6.1."""
    if beyond_the_calendar(column):
        raise DemError(
            "The table has a date outside the years 1 to 9999, such as infinity. Export it as "
            ".parquet, or correct the input."
        )
    if pa.types.is_binary(column.type):
        return pa.array([v if v is None else v.hex() for v in column.to_pylist()], pa.string())
    if column.type == pa.float32():
        column = column.cast(pa.string()).cast(pa.float64())
    if column.type == pa.float64():
        return pc.if_else(pc.is_nan(column), pa.scalar(None, pa.float64()), column)
    return column


def spelled(column: Any) -> Any:
    """The column as text. pyarrow 8 has no such cast for decimals, which Python spells alike."""
    try:
        return column.cast(pa.string())
    except pa.ArrowNotImplementedError:
        return pa.array([v if v is None else str(v) for v in column.to_pylist()], pa.string())


def long_whole_numbers(column: Any) -> Any:
    """Ids that pandas held as doubles would otherwise be written with an exponent."""
    if column.type == pa.float64() and 1e10 <= largest(column) < 2**63:
        whole = pc.all(pc.equal(pc.floor(column), column)).as_py()
        return column.cast(pa.int64(), safe=False) if whole else column
    return column


def largest(column: Any) -> Any:
    return max(abs(end or 0) for end in pc.min_max(column).as_py().values())


def exact(column: Any, most: int) -> Any:
    """The column becomes text if its numbers have more digits than the format keeps."""
    if pa.types.is_decimal(column.type):
        fits = largest(column) * 10**column.type.scale < min(most, 10**15)
        text = spelled(column)
        return text.cast(pa.float64()) if fits else text
    if pa.types.is_integer(column.type) and largest(column) >= most:
        return column.cast(pa.string())
    return column


def dates_within(column: Any, first: datetime.date, last: datetime.date) -> Any:
    """Dates lose their zone, and are in UTC. All become text if one is outside the calendar."""
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("us"))
    elif not pa.types.is_date(column.type):
        return column
    ends = pc.min_max(column.cast(pa.date32(), safe=False)).as_py().values()
    inside = all(end is None or first <= end <= last for end in ends)
    return column if inside else column.cast(pa.string())
