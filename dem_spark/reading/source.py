"""What a reader hands to the pipeline."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from dem_spark.engine import kinds
from dem_spark.files.location import Location
from dem_spark.reading.cleaning.spellings import comparable


@dataclass(frozen=True)
class Patients:
    """The input with its columns renamed c0, c1, ..., and a column `chosen` for `where`."""

    rows: DataFrame
    names: list[str]  # of c0, c1, ... in the input
    columns: dict[str, str]  # for each column of the study
    types: dict[str, T.DataType]

    def kind(self, name: str) -> str:
        return kinds.kind_of(self.types[name]) or "nested"

    def value(self, name: str) -> str:
        return kinds.comparable(self.columns[name], self.types[name])


@dataclass
class Source:
    patients: Patients  # with the study's columns
    read_whole: Callable[[], Patients]  # with all columns
    inputs: list[dict[str, Any]]  # for the manifest
    rows: int | None = None  # if the reader knows, so that the scan can be checked
    files: list[Location] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # For each cleaned column, the spelling that was kept of each value.
    spellings: dict[str, dict[str, str]] = field(default_factory=dict)
    # Says where a column first holds a value that passes a test, as " (first at ...)".
    locate: Callable[[str, Callable[[str], bool]], str] = lambda column, test: ""

    def spell(self, column: str, text: str) -> str:
        """A setting's value, as the cleaned column spells it."""
        if column not in self.spellings:
            return text
        return self.spellings[column].get(comparable(text), comparable(text, keep_case=True))
