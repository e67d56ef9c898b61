"""What each published table holds: its rows, and its columns with their comments."""

from __future__ import annotations

import contextlib
import datetime
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from dem_spark.engine.arrow import from_arrow
from dem_spark.files.location import Location
from dem_spark.result.manifest import LARGE_TABLES, encode
from dem_spark.result.publishing.large_comments import large_comments
from dem_spark.result.publishing.small_comments import TABLES, small_comments
from dem_spark.result.record import Record
from dem_spark.result.stored import LargeTables
from dem_spark.stats.schemas import SCHEMAS

MANIFEST = "manifest"
NAMES = (MANIFEST, *SCHEMAS, *LARGE_TABLES)

_COMMENT_BYTES = 255  # the most that Glue takes
_OF_AN_EARLIER_RELEASE = "A total that an earlier release stored, for merging."


class Content(NamedTuple):
    frame: DataFrame
    rows: int
    comment: str
    schema: T.StructType
    reading: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext
    confirm: Callable[[DataFrame], None] = lambda written: None


def contents(spark: SparkSession, record: Record, large: LargeTables) -> dict[str, Content]:
    """Every table but the manifest."""
    tables = {name: _small(spark, name, table, record) for name, table in record.tables.items()}
    counts = record.manifest["rows"]
    for name in filter(large.has, LARGE_TABLES):
        is_patients = name == "weights"
        reading = partial(large.unchanged, patients=is_patients)
        with reading():
            if is_patients and not large.folder:
                large.confirm_input()  # while the old tables are still whole
            frame = large.table(name)
            comments = large_comments(name, record.layout)
            content = _content(name, frame, counts["read" if is_patients else name], comments)
        confirm = large.confirm_written if is_patients else content.confirm
        tables[name] = content._replace(reading=reading, confirm=confirm)
    return tables


def manifest_row(
    spark: SparkSession, record: Record, run: str, names: Sequence[str], folder: Location | None
) -> Content:
    now = datetime.datetime.now(datetime.timezone.utc)
    described = {key: value for key, value in record.manifest.items() if key != "tables"}
    texts = {
        "run": run,
        "published": now.isoformat(timespec="seconds"),
        "output": str(folder) if folder else None,
        "tables": ", ".join(names),
        "warnings": "\n".join(record.manifest["warnings"]) or None,
        "manifest": encode(described).decode(),
    }
    cells = {name: pa.array([_encodable(text)], pa.string()) for name, text in texts.items()}
    return _small(spark, MANIFEST, pa.table(cells), record)


def _encodable(text: str | None) -> str | None:
    """A path may hold bytes that are no UTF-8."""
    return text and text.encode("utf-8", "replace").decode()


def _small(spark: SparkSession, name: str, table: pa.Table, record: Record) -> Content:
    frame = from_arrow(spark, table.columns, table.column_names).coalesce(1)
    return _content(name, frame, len(table), small_comments(name, record.layout.analysis))


def _content(name: str, frame: DataFrame, rows: int, comments: Mapping[str, str]) -> Content:
    """No catalog takes a column with no type, which is one that had no value in any row."""
    fields = [
        T.StructField(
            field.name,
            T.StringType() if isinstance(field.dataType, T.NullType) else field.dataType,
            metadata={"comment": _one_line(comments.get(field.name, _OF_AN_EARLIER_RELEASE))},
        )
        for field in frame.schema
    ]
    places = [f"c{i}" for i in range(len(fields))]
    cells = (F.col(place).cast(f.dataType) for place, f in zip(places, fields, strict=True))
    return Content(frame.toDF(*places).select(*cells), rows, TABLES[name], T.StructType(fields))


def _one_line(comment: str) -> str:
    return " ".join(comment.split()).encode()[:_COMMENT_BYTES].decode(errors="ignore")
