"""The version of a table that a study keeps to."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyspark.sql import DataFrame, DataFrameReader, SparkSession

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.abilities import is_sail
from dem_spark.engine.bridge import address
from dem_spark.engine.failures import missed_a_file, missed_a_table
from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.files.watching import SeenVersion, input_changed
from dem_spark.study.table_formats import TableFormat

OR_THE_NEWEST = "or leave `input_version` out to read the newest"


@dataclass(frozen=True, eq=False)
class Version(SeenVersion):
    format: TableFormat
    table: str  # its path or its name, for messages
    number: int
    is_asked_for: bool  # in `input_version`

    def __str__(self) -> str:
        return f"{self.format.unit} {self.number} of {self.table}"

    def record(self) -> dict[str, Any]:
        """For the manifest's `inputs`."""
        return {"format": self.format.name, "version": self.number}

    def warnings(self) -> list[Diagnostic]:
        return []

    def blame(self, error: Exception) -> DemError | None:
        if missed_a_table(error):
            return input_changed(f"the table {self.table} was dropped from its catalog")
        if not missed_a_file(error):
            return None
        lost = f"files of {self} are gone, as after {self.format.clearing}"
        if not self.is_asked_for:
            return input_changed(lost)
        return DemError(f"Some {lost}. Choose a later {self.format.unit}, {OR_THE_NEWEST}.")

    def unreadable(self) -> str:
        return (
            f"The session cannot read {self}. It may not exist, or be past the table's retention, "
            f"or the session may lack time travel. Look it up in the table's history, "
            f"{OR_THE_NEWEST}."
        )


class Request(NamedTuple):
    address: str
    as_of: int | None  # None if the address alone fixes the version

    def load(self, spark: SparkSession, format_: str, options: Mapping[str, str]) -> DataFrame:
        frame = reader_at(spark, self.as_of, options).format(format_).load(self.address)
        _ = frame.schema
        return frame


def reader_at(
    spark: SparkSession, version: int | None, options: Mapping[str, str]
) -> DataFrameReader:
    reader = spark.read.options(**options)
    return reader if version is None else reader.option("versionAsOf", str(version))


@dataclass(frozen=True, eq=False)
class FolderVersion(Version):
    """One that we found in the table's own log."""

    folder: Location
    is_default: bool  # whether any engine read this one from the folder, when it was found

    @property
    def is_remote(self) -> bool:
        return bool(self.folder.scheme)

    @abstractmethod
    def requests(self, spark: SparkSession) -> Iterator[Request]:
        """The ways to ask this engine for the version, with the best first."""


def is_closed_to_sail(spark: SparkSession, folder: Location) -> bool:
    """Sail finds no table under a path with a blank or another sign that an address escapes."""
    return is_sail(spark) and not folder.scheme and "%" in address(spark, folder)


def without_versions(what: str) -> DemError:
    return DemError(
        f"`input_version` needs one Delta or Iceberg table, but {what}. Remove `input_version`, "
        "or name the table whose version it is."
    )
