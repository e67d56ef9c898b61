"""What a Parquet file says of itself."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.files.parquet import too_new
from dem_spark.reading.formats.categories import may_have_order
from dem_spark.reading.formats.input_file import InputFile

_REAL = ("FLOAT", "DOUBLE")
_UNITS = {"ms": "=milliseconds", "us": "=microseconds", "ns": "=nanoseconds"}
_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


class Interval(Enum):
    """How a writer other than Arrow stores a span of time."""

    BYTES = "Parquet's own months, days and milliseconds, as DuckDB writes them"
    MICROSECONDS = "Spark's days to seconds, and fastparquet's timedelta"
    MONTHS = "Spark's years to months"


class Field(NamedTuple):
    name: str
    type: pa.DataType
    stored_unit: str | None  # of a time, which Arrow's type may give otherwise
    uuid: bool
    brotli: bool
    period: str | None  # the frequency of a pandas period, which is stored as a count
    interval: Interval | None = None  # of those whose Arrow type does not tell
    has_order: bool = False  # whether it is a categorical, whose values may be in their own order

    @property
    def nanoseconds(self) -> bool:
        return self.stored_unit == "ns"

    @property
    def is_duration(self) -> bool:
        return bool(self.interval or pa.types.is_duration(self.type))


class Footer(NamedTuple):
    fields: tuple[Field, ...]
    rows: int
    blank: frozenset[str]  # columns with no value at all, whose type is then an accident
    # For each column of dates or fractions, its row groups' least and greatest values, as stored.
    ends: Mapping[str, frozenset[float]]
    nulls: Mapping[str, int]  # of each column whose statistics count them


def read_footer(file: InputFile) -> Footer:
    try:
        with file.location.open() as stream:
            metadata = pq.read_metadata(stream)
        schema = metadata.schema.to_arrow_schema()
    except (pa.ArrowException, OSError) as error:
        raise unreadable(file.location, error) from None
    logical, ends, nulls, blank, brotli = {}, {}, {}, set(), set()
    groups = [metadata.row_group(g) for g in range(metadata.num_row_groups)]
    for i in range(metadata.num_columns):
        column, chunks = metadata.schema.column(i), [group.column(i) for group in groups]
        logical[column.path] = str(column.logical_type)
        if all(c.statistics and c.statistics.null_count == c.num_values for c in chunks):
            blank.add(column.path)
        if all(c.statistics and c.statistics.has_null_count for c in chunks):
            nulls[column.path] = sum(chunk.statistics.null_count for chunk in chunks)
        if chunks and chunks[0].compression == "BROTLI":
            brotli.add(column.path)
        if column.physical_type in _REAL or logical[column.path].startswith(("Date", "Timestamp")):
            ends[column.path] = _ends([chunk.statistics for chunk in chunks])
    intervals = _intervals(schema, logical)
    blank |= {field.name for field in schema if field.type == pa.null()}
    fields = tuple(
        Field(
            field.name,
            field.type,
            next((u for u, word in _UNITS.items() if word in logical.get(field.name, "")), None),
            logical.get(field.name) == "UUID",
            field.name in brotli,
            _period(field),
            intervals.get(field.name),
            may_have_order(field),
        )
        for field in schema
    )
    return Footer(fields, metadata.num_rows, frozenset(blank), ends, nulls)


def _ends(statistics: list[Any]) -> frozenset[float]:
    stated = (one for one in statistics if one is not None and one.has_min_max)
    return frozenset(end for one in stated for end in (one.min_raw, one.max_raw))


def _intervals(schema: pa.Schema, logical: Mapping[str, str]) -> dict[str, Interval]:
    """Spark and fastparquet store a plain number or a time of day, and name its type beside it."""
    intervals = {name: Interval.BYTES for name, kind in logical.items() if kind == "Interval"}
    facts = schema.metadata or {}
    with contextlib.suppress(ValueError, KeyError, TypeError):  # Anyone may have written these.
        for field in json.loads(facts.get(_SPARK_SCHEMA, b'{"fields": []}'))["fields"]:
            words = str(field["type"]).split()
            if words[0] == "interval":
                in_months = words[1] in ("year", "month")
                intervals[field["name"]] = Interval.MONTHS if in_months else Interval.MICROSECONDS
        for column in json.loads(facts.get(b"pandas", b'{"columns": []}'))["columns"]:
            is_time = logical.get(column["name"], "").startswith("Time(")
            if is_time and column["numpy_type"].startswith("timedelta"):
                intervals[column["name"]] = Interval.MICROSECONDS
    return intervals


def _period(field: pa.Field) -> str | None:
    """A period's frequency. Until pandas has registered that type, Arrow keeps only its name."""
    facts = field.metadata or {}
    if facts.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(facts[b"ARROW:extension:metadata"])["freq"])
    return getattr(field.type, "freq", None)


def is_exotic(dtype: pa.DataType) -> bool:
    tests = (pa.types.is_time, pa.types.is_float16, pa.types.is_fixed_size_binary)
    return any(test(getattr(dtype, "storage_type", dtype)) for test in tests)


def unreadable(file: Location, error: Exception) -> DemError:
    other_way = "read the file with spark.read.parquet, and pass that DataFrame"
    return too_new(file, error, other_way) or DemError(
        f"{file} is not a whole Parquet file: it is damaged or cut short. Export or copy it again."
    )
