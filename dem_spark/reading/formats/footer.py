"""What a Parquet file says of itself."""

from __future__ import annotations

import json
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.reading.formats.input_file import InputFile


class Field(NamedTuple):
    name: str
    type: pa.DataType
    nanoseconds: bool
    uuid: bool
    brotli: bool
    period: str | None  # the frequency of a pandas period, which is stored as a count


class Footer(NamedTuple):
    fields: tuple[Field, ...]
    rows: int
    blank: frozenset[str]  # columns with no value at all, whose type is then an accident


def read_footer(file: InputFile) -> Footer:
    try:
        with file.location.open() as stream:
            metadata = pq.read_metadata(stream)
        schema = metadata.schema.to_arrow_schema()
    except (pa.ArrowException, OSError):
        raise damaged(file.location) from None
    logical, blank, brotli = {}, set(), set()
    groups = [metadata.row_group(g) for g in range(metadata.num_row_groups)]
    for i in range(metadata.num_columns):
        column, chunks = metadata.schema.column(i), [group.column(i) for group in groups]
        logical[column.path] = str(column.logical_type)
        if all(c.statistics and c.statistics.null_count == c.num_values for c in chunks):
            blank.add(column.path)
        if chunks and chunks[0].compression == "BROTLI":
            brotli.add(column.path)
    blank |= {field.name for field in schema if field.type == pa.null()}
    fields = tuple(
        Field(
            field.name,
            field.type,
            "timeUnit=nanoseconds" in logical.get(field.name, ""),
            logical.get(field.name) == "UUID",
            field.name in brotli,
            _period(field),
        )
        for field in schema
    )
    return Footer(fields, metadata.num_rows, frozenset(blank))


def _period(field: pa.Field) -> str | None:
    """A period's frequency. Until pandas has registered that type, Arrow keeps only its name."""
    facts = field.metadata or {}
    if facts.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(facts[b"ARROW:extension:metadata"])["freq"])
    return getattr(field.type, "freq", None)


def is_exotic(dtype: pa.DataType) -> bool:
    tests = (pa.types.is_time, pa.types.is_float16, pa.types.is_fixed_size_binary)
    return any(test(getattr(dtype, "storage_type", dtype)) for test in tests)


def damaged(file: Location) -> DemError:
    return DemError(
        f"{file} is not a whole Parquet file: it is damaged or cut short. Export or copy it again."
    )
