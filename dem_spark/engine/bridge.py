"""Hand locations to Spark.

A pip-installed Spark has no connector for any object store. Where the session runs on this
machine and lacks one, files pass through a private temporary folder instead.
"""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from enum import Enum
from types import MappingProxyType
from typing import TYPE_CHECKING
from urllib.parse import quote

import pyarrow as pa

from dem_spark.engine.abilities import is_sail, runs_here
from dem_spark.engine.expansion import (
    disguised,
    is_expanded,
    renamed_copy,
    undisguised,
    unreadable_name,
)
from dem_spark.errors import DemError
from dem_spark.files.location import Location, each
from dem_spark.files.parquet import portable_writer
from dem_spark.files.temporary import temporary_folder

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, DataFrameWriter, SparkSession
    from pyspark.sql.types import StructType

_NO_CONNECTOR = ("No FileSystem for scheme", "ClassNotFoundException", "UnsupportedFileSystem")


class Encoding(Enum):
    """How Sail writes a table."""

    # On hashed labels, level 1 is both quicker and smaller than Sail's usual 3.
    SMALL = MappingProxyType({"compression": "zstd(1)"})
    # For temporary rows of measurements, which it takes a third less time to write in this way.
    QUICK = MappingProxyType({"compression": "lz4_raw", "dictionary_enabled": "false"})


def address(spark: SparkSession, location: Location) -> str:
    """The address has a scheme: on YARN a bare path means HDFS to Spark and the disk to us."""
    if location.scheme:
        return str(location)
    if location.on_databricks_mount:
        return re.sub(r"^/dbfs/", "dbfs:/", location.path)
    if is_sail(spark):
        # The colon of a Windows drive stays as it is.
        return "file://" + re.sub("^([A-Za-z])%3A", r"/\1:", quote(os.fsencode(location.path)))
    return "file:///" + os.fsencode(location.path).decode("utf-8", "replace").lstrip("/")


def readable(spark: SparkSession, files: Sequence[Location], ending: str = "") -> list[str]:
    """Addresses under which Spark reads exactly these files, whatever their names hold.

    Sail reads a format only from files that have its `ending`.
    """
    direct, here = reached_directly(spark, files), runs_here(spark)

    def served(file: Location) -> Location:
        if file.name[0] in "._" and not here:
            raise DemError(f"Spark skips {file}, as its name starts with . or _. Rename it.")
        awkward = _is_awkward(spark, file) and here
        misnamed = is_sail(spark) and not file.name.endswith(ending)
        if awkward or misnamed or file not in direct:
            return _stand_in(file, ending)
        return file

    addresses = (address(spark, file) for file in each(served, files))
    return [re.sub(r"([*?\[\]{}\\])", r"\\\1", text) for text in addresses]


def reached_directly(spark: SparkSession, files: Sequence[Location]) -> set[Location]:
    """The files that the engine reads where they lie. It gets a copy of the others."""
    stores = {(file.scheme, file.authority): file for file in files}
    direct = {store: _reaches(spark, file) for store, file in stores.items()}
    return {file for file in files if direct[file.scheme, file.authority]}


def read_parquet(
    spark: SparkSession,
    files: Sequence[Location],
    schema: StructType | None,
    users_names: Sequence[str] = (),
) -> DataFrame:
    """Naming each file makes a later change to the folder an error, and not another answer.

    `users_names` are the user's names that the files' columns may be named after.
    """
    if name := next((name for name in users_names if is_expanded(spark, name)), None):
        if not runs_here(spark):
            raise unreadable_name(name, files[0])
        frame = read_parquet(spark, [renamed_copy(file, disguised) for file in files], None)
        return frame.toDF(*map(undisguised, frame.columns))
    reader = spark.read.option("ignoreMissingFiles", "false")
    return (reader.schema(schema) if schema else reader).parquet(*readable(spark, files))


def write_parquet(frame: DataFrame, folder: Location, encoding: Encoding = Encoding.SMALL) -> None:
    names = [] if is_sail(frame.sparkSession) else frame.columns
    if any(is_expanded(frame.sparkSession, name) for name in names):
        _write(frame.toDF(*map(disguised, names)), folder, encoding)
        for file in parquet_files(folder):
            copy = renamed_copy(file, undisguised)
            copy.copy_to(file)
            copy.remove()
        return
    _write(frame, folder, encoding)
    if is_sail(frame.sparkSession) and not parquet_files(folder):  # it writes none for no rows
        (folder / "empty.parquet").write(parquet_bytes(frame.limit(0).toArrow()))


def parquet_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with portable_writer(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue().to_pybytes())


def _write(frame: DataFrame, folder: Location, encoding: Encoding) -> None:
    spark = frame.sparkSession
    if _reaches(spark, folder) and not (is_sail(spark) and _is_awkward(spark, folder)):
        _writer(frame, encoding).parquet(address(spark, folder) + "/")
        return
    local = temporary_folder()
    try:
        _writer(frame, encoding).parquet(address(spark, local) + "/")
        each(lambda file: file.copy_to(folder / file.name), parquet_files(local))
    finally:
        local.remove()


def _writer(frame: DataFrame, encoding: Encoding) -> DataFrameWriter:
    """Whatever the session prefers, it writes Parquet's version 1, which every pyarrow reads."""
    if not is_sail(frame.sparkSession):
        return frame.write.option("parquet.writer.version", "PARQUET_1_0")
    # The rows are in no order, so a page's least and greatest value would let no reader skip it.
    return frame.write.options(**encoding.value, statistics_enabled="none", writer_version="1.0")


def parquet_files(folder: Location) -> list[Location]:
    return [entry.location for entry in folder.entries() if is_table_file(entry.location.name)]


def is_table_file(name: str) -> bool:
    return name.endswith(".parquet") and name[0] not in "._"


def check_shared(spark: SparkSession, folder: Location) -> None:
    """Fail now, and not after the scan, if what Spark writes there does not reach Python."""
    if not folder.scheme and runs_here(spark):
        return
    probe = folder / "probe"
    advice = (
        "Use a location that the driver and all executors share and may write to, such as "
        "s3://, hdfs:// or a Volume."
    )
    try:
        write_parquet(spark.range(0, 1, 1, 1), probe)
    except DemError:
        raise
    except Exception as error:
        raise DemError(f"Spark cannot write to {folder}. {advice}") from error
    if not parquet_files(probe):
        raise DemError(f"What Spark writes to {folder} is not visible to the driver. {advice}")
    probe.remove()


def _is_awkward(spark: SparkSession, file: Location) -> bool:
    """Whether the engine would skip or misread the file's name even when it is escaped."""
    if is_sail(spark):
        return bool(re.search(r"[*?\[\]{}\\%#]", file.path)) or file.name[0] in "._"
    return ":" in file.path[2:] or file.name[0] in "._" or file.name.endswith(".GZ")


def _stand_in(file: Location, ending: str) -> Location:
    other = temporary_folder() / ("file" + (ending or os.path.splitext(file.name)[1].lower()))
    if file.scheme:
        file.copy_to(other)
    else:
        other.parent.make_folder()
        os.symlink(file.path, other.path)
    return other


def _reaches(spark: SparkSession, location: Location) -> bool:
    if not location.scheme or not runs_here(spark):
        return True
    if is_sail(spark):
        return False
    try:
        _ = spark.read.text(str(location.parent / "dem-spark-probe")).schema
    except Exception as error:
        return not any(sign in str(error) for sign in _NO_CONNECTOR)
    return True
