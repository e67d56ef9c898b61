"""Keep `${...}` in a column's name as it is.

Spark fills it in with a setting in SQL text, and so does Hadoop in the schema of a Parquet file
that is read or written. Such a column is therefore given another name while Spark has it in either.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from dem_spark.engine.abilities import is_sail
from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.files.parquet import portable_writer
from dem_spark.files.temporary import temporary_folder, writing_temporary

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_VARIABLE = re.compile(r"\$\{[^ ]+?\}")
_START, _BROKEN_START = "${", "$\u2060{"  # with a word joiner, which has no width


def is_expanded(spark: SparkSession, text: str) -> bool:
    return bool(_VARIABLE.search(text)) and not is_sail(spark)


def disguised(name: str) -> str:
    return name.replace(_START, _BROKEN_START)


def undisguised(name: str) -> str:
    return name.replace(_BROKEN_START, _START)


def unreadable_name(name: str, file: Location) -> DemError:
    return DemError(
        f"Spark takes the name of column '{name}' in {file} for one of its settings, and on a "
        "cluster cannot read it. Rename the column, or run on one machine."
    )


def renamed_copy(file: Location, rename: Callable[[str], str]) -> Location:
    """A temporary Parquet file with the same rows, which pass through here a group at a time."""
    copy = temporary_folder() / file.name
    copy.parent.make_folder()
    with file.open() as stream, writing_temporary():
        rows = pq.ParquetFile(stream, coerce_int96_timestamp_unit="us")
        # Spark stores an instant in a form that does not say so.
        instants = {column.name for column in rows.schema if column.physical_type == "INT96"}
        schema = pa.schema(
            (
                rename(field.name),
                pa.timestamp("us", "UTC") if field.name in instants else field.type,
            )
            for field in rows.schema_arrow
        )
        with portable_writer(copy.path, schema) as writer:
            for group in range(rows.num_row_groups):
                writer.write_table(
                    rows.read_row_group(group).rename_columns(schema.names).cast(schema)
                )
    return copy
