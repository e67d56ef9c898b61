"""Parquet across versions of pyarrow: what the oldest one reads, and what it says of the rest."""

from __future__ import annotations

import re
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from dem_spark.errors import DemError
from dem_spark.files.location import Location

# These are the words of an old pyarrow for an encoding or a type that came after it.
_UNKNOWN = re.compile(
    "Unknown encoding type|Unsupported encoding|BYTE_STREAM_SPLIT only supports|Unrecognized type"
    "|LogicalType that is not recognized|Library only supports"
)
_KNOWS_ALL = 20  # From this version on, those words mean damage.


def portable_writer(sink: Any, schema: pa.Schema) -> pq.ParquetWriter:
    """A new pyarrow writes pages of version 2 by default, whose booleans pyarrow 8 cannot read."""
    return pq.ParquetWriter(sink, schema, data_page_version="1.0")


def too_new(file: Location, error: Exception, other_way: str) -> DemError | None:
    """The error to raise if reading the file failed only because this pyarrow is old."""
    if int(pa.__version__.split(".")[0]) >= _KNOWS_ALL or not _UNKNOWN.search(str(error)):
        return None
    return DemError(
        f"{file} has an encoding or a type that pyarrow {pa.__version__} is too old to read. "
        f"Upgrade it: pip install --upgrade pyarrow. Or {other_way}."
    )
