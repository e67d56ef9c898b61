"""Find a version of a table that is given by its name, and read that one."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import dropwhile
from typing import Any, NamedTuple
from urllib.parse import unquote

from pyspark.errors import AnalysisException, IllegalArgumentException
from pyspark.sql import DataFrame, Row, SparkSession

from dem_spark.engine.abilities import is_sail
from dem_spark.engine.failures import unless_engine_fails
from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.files.watching import Watch
from dem_spark.reading.versions.base import FolderVersion, Version, reader_at, without_versions
from dem_spark.reading.versions.delta import delta_version
from dem_spark.reading.versions.hidden_nan import Read, with_its_nan
from dem_spark.reading.versions.iceberg import folder_snapshot
from dem_spark.reading.versions.iceberg_metadata import NoCurrentRowsError
from dem_spark.study.table_formats import DELTA, ICEBERG, TABLE_FORMATS, TableFormat
from dem_spark.study.table_names import TableName

# A name can pick a version by itself: patients@v3 on Databricks, and patients.tag_2021 in Iceberg.
_AT_VERSION = re.compile(r".*@(v[0-9]+|[0-9]{17})", re.IGNORECASE)
_SELECTOR = re.compile(r"(branch|tag|snapshot_id|at_timestamp)_.+")
_PARTITIONS = re.compile(r"(/[^/=]+=[^/]*)+$")
_POINTER = re.compile(r"\bmetadata_location=[^,]*/([^/,\]]+)")


class Pinned(NamedTuple):
    frame: DataFrame
    version: Version | None = None


@dataclass(frozen=True, eq=False)
class CatalogVersion(Version):
    """One that the session told us of. Its files may be closed to us."""

    spark: SparkSession
    name: TableName
    delta_id: str | None  # Iceberg needs none, as no other table has the id of its snapshot.

    def record(self) -> dict[str, Any]:
        return super().record() | ({"identity": self.delta_id} if self.delta_id else {})

    def change(self) -> str | None:
        try:
            _ = _as_of(self.spark, self.name, self.number).schema
            is_same = not self.delta_id or self.delta_id == _delta_id(self.spark, self.name)
        except (AnalysisException, IllegalArgumentException):
            is_same = False
        lost = f"{self.format.unit} {self.number}"
        return None if is_same else f"{self.table} was dropped or made anew, or has lost {lost}"


def pinned(spark: SparkSession, text: str, current: DataFrame, wanted: int | None) -> Pinned:
    """`current` is the table as the session gives it, which serves if it cannot be pinned."""
    name = _plain_name(spark, text)
    details = _details(spark, name) if name else {}
    format_ = TABLE_FORMATS.get(details.get("Provider", "").lower())
    if not (name and format_):
        _refuse_files_of_a_table(spark, text, details)
        if wanted is not None:
            raise without_versions(f"the session knows no versions of '{text}'")
        return Pinned(current)
    if format_ == DELTA and is_sail(spark):
        return _delta_on_sail(spark, name, details, wanted)
    return _at_a_version(spark, name, format_, details, current, wanted)


def _delta_on_sail(
    spark: SparkSession, name: TableName, details: dict[str, str], wanted: int | None
) -> Pinned:
    version = _in_folder(DELTA, details, wanted)
    if version:
        for read in _ways_to(spark, name, version):
            if (frame := unless_engine_fails(partial(_tried_with, read))) is not None:
                return Pinned(_with_all_nan(frame, read, version), version)
        if wanted is not None or not version.is_default:
            raise DemError(version.unreadable())
    newest = partial(_by_name, spark, name, None)
    return Pinned(_with_all_nan(_tried_with(newest), newest, version))


def _ways_to(spark: SparkSession, name: TableName, version: FolderVersion) -> list[Read]:
    """A local table is read as if by path, which a later checkpoint does not disturb."""
    if version.is_remote:
        return [partial(_by_name, spark, name, version.number)]
    return [partial(request.load, spark, DELTA.name) for request in version.requests(spark)]


def _by_name(
    spark: SparkSession, name: TableName, number: int | None, options: Mapping[str, str]
) -> DataFrame:
    return reader_at(spark, number, options).table(name.sql)


def _tried_with(read: Read) -> DataFrame:
    return _tried(read({}))


def _with_all_nan(frame: DataFrame, read: Read, version: Version | None) -> DataFrame:
    with Watch([version] if version else []).blamed():
        return with_its_nan(frame, read, range(len(frame.columns)))


def _refuse_files_of_a_table(spark: SparkSession, text: str, details: dict[str, str]) -> None:
    """A crawler, or a slip in CREATE TABLE, registers a table's folder as plain Parquet."""
    folder = _PARTITIONS.sub("", details.get("Location", "").rstrip("/"))
    if not folder or details.get("Provider", "").lower() not in ("parquet", "hive"):
        return
    logs = {
        DELTA: (f"{folder}/_delta_log", "*.json"),
        ICEBERG: (f"{folder.removesuffix('/data')}/metadata", "*.metadata.json"),
    }
    for format_, (log, pattern) in logs.items():
        if _holds(spark, log, pattern):
            title = format_.name.title()
            raise DemError(
                f"The catalog has '{text}' as plain files, but its folder belongs to a table of "
                f"{title}, so deleted rows would count. Register it with USING {format_.name}, or "
                "give the table's folder as `input`."
            )


def _holds(spark: SparkSession, folder: str, pattern: str) -> bool:
    """Spark is asked, as it may be the only one with the right to look there."""
    reader = spark.read.format("binaryFile").option("pathGlobFilter", pattern)
    # Given one path alone, Spark would log a stack trace where there is no such folder.
    return bool(unless_engine_fails(lambda: reader.load([folder, folder]).inputFiles()))


def _at_a_version(
    spark: SparkSession,
    name: TableName,
    format_: TableFormat,
    details: dict[str, str],
    current: DataFrame,
    wanted: int | None,
) -> Pinned:
    if is_sail(spark):
        version: Version | None = _in_folder(format_, details, wanted)
    else:
        version = _in_catalog(spark, name, format_, wanted)
    if not version:
        return Pinned(current)
    frame = unless_engine_fails(lambda: _tried(_as_of(spark, name, version.number)))
    if frame is None:
        # Sail's own catalog reads the folder, where it may find a table that was dropped.
        if wanted is not None or (isinstance(version, FolderVersion) and not version.is_default):
            raise DemError(version.unreadable())
        return Pinned(current)
    # Iceberg renames and adds columns without a new snapshot, and time travel would undo that.
    if format_ == ICEBERG and wanted is None and frame.dtypes != current.dtypes:
        return Pinned(current)
    return Pinned(frame, version)


def _plain_name(spark: SparkSession, text: str) -> TableName | None:
    """None for a name that may not mean a table's newest version."""
    try:
        name = TableName.read(text)
    except ValueError:
        return None
    *above, last = name.parts
    is_selector = above and _SELECTOR.fullmatch(last) and _details(spark, TableName(tuple(above)))
    return None if is_selector or _AT_VERSION.fullmatch(last) else name


def _as_of(spark: SparkSession, name: TableName, number: int) -> DataFrame:
    """An engine may ignore a reader's option, as Sail does for a view, but not this clause."""
    literal = number if number >= 0 else f"'{number}'"
    return spark.sql(f"SELECT * FROM {name.sql} VERSION AS OF {literal}")


def _tried(frame: DataFrame) -> DataFrame:
    frame.limit(0).collect()
    return frame


def _rows(spark: SparkSession, statement: str) -> list[Row]:
    """No rows, if the session lacks the statement or the user the right to it."""
    return unless_engine_fails(lambda: spark.sql(statement).collect()) or []


def _details(spark: SparkSession, name: TableName) -> dict[str, str]:
    """The columns come first, and one of them may well be called Provider."""
    rows = _rows(spark, f"DESCRIBE TABLE EXTENDED {name.sql}")
    details = dropwhile(lambda row: row[0] != "# Detailed Table Information", rows)
    return {row[0]: row[1] or "" for row in details}


def _in_catalog(
    spark: SparkSession, name: TableName, format_: TableFormat, wanted: int | None
) -> Version | None:
    newest = _newest_version if format_ == DELTA else _current_snapshot
    # The id comes first, so that a table that is made anew in between is noticed.
    delta_id = unless_engine_fails(lambda: _delta_id(spark, name)) if format_ == DELTA else None
    number = newest(spark, name) if wanted is None else wanted
    if number is None:
        return None
    return CatalogVersion(format_, str(name), number, wanted is not None, spark, name, delta_id)


def _delta_id(spark: SparkSession, name: TableName) -> str | None:
    return next((row.id for row in spark.sql(f"DESCRIBE DETAIL {name.sql}").collect()), None)


def _newest_version(spark: SparkSession, name: TableName) -> int | None:
    return next((row.version for row in _rows(spark, f"DESCRIBE HISTORY {name.sql} LIMIT 1")), None)


def _current_snapshot(spark: SparkSession, name: TableName) -> int | None:
    if unless_engine_fails(lambda: spark.conf.get("spark.wap.branch", None)):
        return None  # The session reads that branch, and the property is about the main one.
    properties = {row[0]: row[1] for row in _rows(spark, f"SHOW TBLPROPERTIES {name.sql}")}
    snapshot = properties.get("current-snapshot-id", "")
    return int(snapshot) if re.fullmatch(r"-?[0-9]+", snapshot) else None


def _in_folder(
    format_: TableFormat, details: dict[str, str], wanted: int | None
) -> FolderVersion | None:
    """Sail has no statement for a table's history, so we read its log."""
    pointers = _POINTER.findall(details.get("Table Properties", ""))
    try:
        folder = _folder(details.get("Location", ""))
        if format_ == DELTA:
            return delta_version(folder, wanted)
        return folder_snapshot(folder, wanted, pointers[-1] if pointers else None)
    except DemError as error:
        if wanted is not None or isinstance(error, NoCurrentRowsError):
            raise
        return None


def _folder(address: str) -> Location:
    decoded = Location.of(unquote(address))
    return decoded if decoded.exists() else Location.of(address)
