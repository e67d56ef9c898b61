"""What a decoder gives: sheets of text cells, or typed parts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from dem_spark.files.location import Location
from dem_spark.files.watching import Seen
from dem_spark.reading.domains import Domain
from dem_spark.reading.formats.categories import Orders
from dem_spark.reading.formats.sheets import Listed, Sheet
from dem_spark.reading.glances import Sizes


@dataclass(frozen=True)
class Part:
    """Rows of one schema, under the input's column names."""

    origin: str  # a file, or the first of several alike
    frame: DataFrame
    foreign: bool = False  # whether someone else built the plan
    durations: Sequence[str] = ()  # columns that were decoded as days
    zones: Mapping[str, str] = field(default_factory=dict)  # by column, where one names its zone
    # Only a cleaned sheet has `written`. For each column that `where` reads, it names a further one
    # that holds the cells as they were written. Those come last.
    written: Mapping[str, str] | None = None
    domain: Callable[[str], Domain] = lambda key: None  # of a covariate or `by` column
    scanned: Sequence[Seen] = ()  # what the frame reads each time, and not through a copy of ours


@dataclass
class Decoded:
    """The files of one format, as far as they can be decoded without an engine."""

    sheets: Sequence[Sheet] = ()
    rows: int | None = 0  # the number of rows in `parts`, if it is known
    details: dict[Location, dict[str, Any]] = field(default_factory=dict)  # for the manifest
    orders: Orders = field(default_factory=dict)
    # Sheets that are read once the engine is known.
    large_sheets: Callable[[SparkSession, Listed], Sequence[Sheet]] | None = None
    # Typed input is read with the study's columns or, if the flag is true, with all.
    parts: Callable[[SparkSession, bool], Iterable[Part]] = lambda spark, whole: ()
    # The columns that may show a wrong design, and parts with them. See glances.py.
    glanced: Callable[[SparkSession, Sizes], tuple[list[str], Iterable[Part]]] | None = None
