"""What a decoder takes and gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession

from dem_spark.files.location import Location
from dem_spark.files.watching import Seen, SeenFile, SeenTable, Watch
from dem_spark.reading.domains import Domain
from dem_spark.study.values import FILE_COLUMN

if TYPE_CHECKING:
    from dem_spark.reading.formats.sheets import Sheet

# As Hive and Spark, DuckDB, pandas and Dask name the folder of a missing value.
_NULL_FOLDERS = ("__HIVE_DEFAULT_PARTITION__", "NULL", "null", "nan", "NaN", "<NA>", "NaT", "\\N")

# From a column's name and its cells, the text to count for each cell: in Spark, or in Arrow.
Listed = Callable[[str, Any], Any]


@dataclass(frozen=True)
class InputFile:
    location: Location
    format: str
    size: int
    modified: int | None = None
    name: str | None = None  # for `dem_file`, if the study uses that
    log: SeenTable | None = None  # if it is the folder of a Delta, Iceberg or Hudi table

    @property
    def seen(self) -> Seen:
        return self.log or SeenFile(self.location, self.size, self.modified)

    @property
    def partitions(self) -> dict[str, str]:
        """The values of Hive-style folders, such as year=2013/, on the way, and `dem_file`."""
        parts = (name.partition("=") for name in self.location.parent.path.split("/"))
        return {
            unquote(key): "" if unquote(value) in _NULL_FOLDERS else unquote(value)
            for key, equals, value in parts
            if key and equals
        } | ({FILE_COLUMN: self.name} if self.name else {})

    def record(self) -> dict[str, Any]:
        return {
            "path": str(self.location),
            "format": self.format,
            "bytes": self.size,
            "modified_ns": self.modified,
        }


def watch_over(files: Iterable[InputFile]) -> Watch:
    return Watch(file.seen for file in files)


@dataclass(frozen=True)
class Part:
    """Rows of one schema, under the input's column names."""

    origin: str  # a file, or the first of several alike
    frame: DataFrame
    foreign: bool = False  # whether someone else built the plan
    durations: Sequence[str] = ()  # columns that were decoded as days
    zones: Mapping[str, str] = field(default_factory=dict)  # of the columns that name one
    # A cleaned sheet has this. For each column that `where` reads, it names a further column
    # that holds the cells as they were written. Those come last.
    written: Mapping[str, str] | None = None
    domain: Callable[[str], Domain] = lambda key: None  # of a covariate or `by` column
    scanned: Sequence[Seen] = ()  # what the frame reads each time, and not through a copy of ours


@dataclass
class Decoded:
    """The files of one format, as far as they can be decoded without an engine."""

    sheets: Sequence[Sheet] = ()
    rows: int | None = 0  # in `parts`, if known
    details: dict[Location, dict[str, Any]] = field(default_factory=dict)  # for the manifest
    # Sheets that are read once the engine is known.
    large_sheets: Callable[[SparkSession, Listed], Sequence[Sheet]] | None = None
    # Typed input, with the study's columns or with all.
    parts: Callable[[SparkSession, bool], Iterable[Part]] = lambda spark, whole: ()
