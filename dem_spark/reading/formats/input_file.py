"""One file of the input, as it was when the input was listed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from dem_spark.files.location import Location
from dem_spark.files.watching import Seen, SeenFile, SeenTable, Watch
from dem_spark.study.values import FILE_COLUMN

if TYPE_CHECKING:
    from dem_spark.reading.versions.base import FolderVersion
    from dem_spark.reading.versions.iceberg_metadata import Metadata

# As Hive and Spark, DuckDB, pandas and Dask name the folder of a missing value.
_NULL_FOLDERS = ("__HIVE_DEFAULT_PARTITION__", "NULL", "null", "nan", "NaN", "<NA>", "NaT", "\\N")


@dataclass(frozen=True)
class InputFile:
    location: Location
    format: str
    size: int
    modified: int | None = None
    name: str | None = None  # for `dem_file`, if the study uses that
    log: SeenTable | None = None  # if it is the folder of a Delta, Iceberg or Hudi table
    metadata: Metadata | None = field(default=None, compare=False)  # if that file was named
    version: FolderVersion | None = None  # of such a table, if it is known

    @property
    def seen(self) -> Seen:
        return self.version or self.log or SeenFile(self.location, self.size, self.modified)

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
            **(self.version.record() if self.version else {}),
        }


def watch_over(files: Iterable[InputFile]) -> Watch:
    return Watch(file.seen for file in files)
