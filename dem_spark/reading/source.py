"""What a reader hands to the pipeline."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dem_spark.files.location import Location
from dem_spark.reading.cleaning.spellings import comparable

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


@dataclass
class Source:
    frame: DataFrame  # with at least the study's columns
    inputs: list[dict[str, Any]]  # for the manifest
    rows: int | None = None  # if the reader knows, so that the scan can be checked
    files: list[Location] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # For each cleaned column, the spelling that was kept of each value.
    spellings: dict[str, dict[str, str]] = field(default_factory=dict)
    # Reads the other columns too, if `frame` lacks them.
    read_whole: Callable[[], DataFrame] | None = None
    # Says where a column first holds a value that passes a test, as " (first at ...)".
    locate: Callable[[str, Callable[[str], bool]], str] = lambda column, test: ""

    def spell(self, column: str, text: str) -> str:
        """A setting's value, as the cleaned column spells it."""
        if column not in self.spellings:
            return text
        return self.spellings[column].get(comparable(text), comparable(text, keep_case=True))
