"""What reading hands on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.kinds import comparable, kind_of
from dem_spark.files.location import Location
from dem_spark.files.watching import Watch
from dem_spark.reading.cleaning.vocabulary import Vocabulary
from dem_spark.reading.domains import Domain
from dem_spark.reading.formats.categories import Orders
from dem_spark.reading.glances import Glances, no_glances
from dem_spark.reading.where.terms import Doubt
from dem_spark.study.criteria import Criterion

# Says where a column first holds a value that passes a test, as " (first at ...)".
Locate = Callable[[str, Callable[[str], bool]], str]


def nowhere(column: str, test: Callable[[str], bool]) -> str:
    """Typed input has no lines."""
    return ""


@dataclass(frozen=True)
class Patients:
    """The input's columns as c0, c1, ..., then `chosen`, `doubt` and the `days`.

    `chosen` is the verdict of `where`. `doubt` is 0, or i + 1 where `doubts[i]` stands in the way
    of a verdict, or a hint: `NEAR_MISS` where a looser reading of typed text would give another,
    and `DATE_AS_NUMBER` where a number that is compared with a year could be a date: 20131231.
    A near miss in the second criterion is `NEAR_MISS` - 1, and so on. With named criteria there is
    also `unmet`: the number of the first that the row does not meet, or 0.
    """

    rows: DataFrame
    names: list[str]  # what the input calls c0, c1, ...
    dtypes: list[T.DataType]
    places: dict[str, int]  # the position of each column of the study
    doubts: tuple[Doubt, ...] = ()
    has_hints: bool = False
    with_years: frozenset[Criterion] = frozenset()  # those that compare a number with a year
    domain: Callable[[str], Domain] = lambda key: None
    # For each of `Analysis.all_dates`, the column with its day, or null if it is no date.
    days: dict[str, str] = field(default_factory=dict)
    watch: Watch = field(default_factory=Watch)  # over the input files that each scan reads
    uses_zone: bool = False  # whether the session's time zone may decide who is in which cluster

    def column(self, name: str) -> str:
        return f"c{self.places[name]}"

    def dtype(self, name: str) -> T.DataType:
        return self.dtypes[self.places[name]]

    def kind(self, name: str) -> str:
        return self.kind_at(self.places[name])

    def kind_at(self, place: int) -> str:
        """The kind of any column, by its position in `names`."""
        return kind_of(self.dtypes[place]) or "nested"

    def value(self, name: str) -> str:
        return comparable(self.column(name), self.dtype(name))


@dataclass
class Source:
    patients: Patients  # with the study's columns
    read_whole: Callable[[], Patients]  # with all columns
    reopen: Callable[[], Source]  # holds nothing of this source, so that it can be freed
    inputs: list[dict[str, Any]]  # for the manifest
    rows: int | None = None  # if the reader knows, so that the scan can be checked
    files: list[Location] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)
    vocabularies: dict[str, Vocabulary] = field(default_factory=dict)  # by column
    locate: Locate = nowhere
    titles: dict[str, str] = field(default_factory=dict)  # the files' own labels of the columns
    may_change_unseen: bool = False  # true for any table, and a DataFrame of the caller's
    orders: Orders = field(default_factory=dict)  # of the values of categorical columns
    glances: Glances = no_glances

    def vocabulary(self, column: str) -> Vocabulary:
        return self.vocabularies.get(column) or Vocabulary()
