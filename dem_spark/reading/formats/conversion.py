"""Arrow's types that an engine lacks, as ones that it has."""

from __future__ import annotations

import re
import uuid
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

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


def beyond_the_calendar(column: Any) -> bool:
    """DuckDB and PostgreSQL have infinite dates, which Python cannot hold."""
    if not (pa.types.is_date32(column.type) or pa.types.is_timestamp(column.type)):
        return False
    is_date = pa.types.is_date32(column.type)
    ends = pc.min_max(column.cast(pa.int32() if is_date else pa.int64())).as_py().values()
    per_day = 1 if is_date else PER_DAY[column.type.unit]
    return any(end is not None and end // per_day not in _DAYS for end in ends)


def zones(types: Mapping[str, Any]) -> dict[str, str]:
    """The time zone of each Arrow or pandas type that has one other than UTC."""
    named = {name: str(getattr(dtype, "tz", None)) for name, dtype in types.items()}
    return {name: zone[0] for name, text in named.items() if (zone := _ZONE.search(text))}
