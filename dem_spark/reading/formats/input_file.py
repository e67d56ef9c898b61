"""One file of the input, as it was when the input was listed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from dem_spark.files.location import Location
from dem_spark.files.watching import Seen, SeenFile, SeenTable, Watch
from dem_spark.study.values import FILE_COLUMN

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
