"""Arrow's types that an engine lacks, as ones that it has."""

from __future__ import annotations

import re
import struct
import uuid
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dem_spark.errors import DemError

PER_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
_ZONE = re.compile(r"[+-]\d\d:\d\d$|[A-Z]\w+(/[\w+-]+)+")
_DAYS = range(-719_162, 2_932_897)  # the years 1 to 9999, in days since 1970


def plain(column: pa.Array, is_uuid: bool = False, period: str | None = None) -> pa.Array:
    """A duration becomes days, and a time of day, a UUID or a pandas `period` text."""
    dtype = column.type
    if isinstance(dtype, pa.BaseExtensionType):
        return plain(column.storage, is_uuid, period)
    if pa.types.is_dictionary(dtype):
        return plain(column.dictionary_decode(), is_uuid)
    if period:
        ordinals = column.fill_null(pd.NaT.value).to_numpy()
        periods = pd.Series(pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(period)))
        return pa.array(periods.astype(str).to_numpy(), pa.string(), mask=periods.isna().to_numpy())
    if pa.types.is_timestamp(dtype):
        return column.cast(pa.timestamp("us", dtype.tz and "UTC"), safe=False)
    if pa.types.is_duration(dtype):
        ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False)
        return pc.divide(ticks, float(PER_DAY[dtype.unit]))
    if pa.types.is_time(dtype):
        times = column.cast(pa.time64("us"), safe=False).to_pylist()
        return pa.array([None if time is None else str(time) for time in times], pa.string())
    if is_uuid:
        return pa.array([v and str(uuid.UUID(bytes=v)) for v in column.to_pylist()], pa.string())
    if pa.types.is_fixed_size_binary(dtype):
        return pa.array(column.to_pylist(), pa.binary())
    if pa.types.is_float16(dtype):  # through text, so that 6.1 stays 6.1
        return pa.array(column.to_numpy(zero_copy_only=False).astype(str).astype(float))
    return column.cast(pa.date32(), safe=False) if pa.types.is_date64(dtype) else column


def is_dated(dtype: pa.DataType) -> bool:
    return bool(pa.types.is_date32(dtype) or pa.types.is_timestamp(dtype))


def beyond_the_calendar(column: Any) -> bool:
    """DuckDB and PostgreSQL have infinite dates, which Python cannot hold."""
    if not is_dated(column.type):
        return False
    counts = column.cast(pa.int32() if pa.types.is_date32(column.type) else pa.int64())
    ends = (end for end in pc.min_max(counts).as_py().values() if end is not None)
    return any(is_no_date(end, getattr(column.type, "unit", None)) for end in ends)


def is_no_date(count: int, unit: str | None) -> bool:
    """Of a count since 1970, in days if there is no unit. In nanoseconds, infinity is in 2262."""
    return abs(count) >= 2**63 - 1 or count // PER_DAY.get(unit or "", 1) not in _DAYS


def interval_days(column: pa.Array, name: str) -> pa.Array:
    """Parquet's intervals: twelve bytes with the months, the days and the milliseconds."""
    parts = [value and struct.unpack("<3i", value) for value in column.to_pylist()]
    if any(part and part[0] for part in parts):
        raise interval_in_months(name)
    return pa.array([part and part[1] + part[2] / PER_DAY["ms"] for part in parts], pa.float64())


def interval_in_months(name: str) -> DemError:
    return DemError(
        f"Column '{name}' is an interval with months or years, which have no fixed length. Save "
        "it as a number of days, or give the two dates as `since` and `time`."
    )


def zones(types: Mapping[str, Any]) -> dict[str, str]:
    """The time zone of each Arrow or pandas type that has one other than UTC."""
    named = {name: str(getattr(dtype, "tz", None)) for name, dtype in types.items()}
    return {name: zone[0] for name, text in named.items() if (zone := _ZONE.search(text))}
