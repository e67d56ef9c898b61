"""An additive table: sums by pattern and further keys, which add up across files and results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar, NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame

from dem_spark.engine.keeping import Keeper
from dem_spark.engine.sql import named
from dem_spark.files.location import Location
from dem_spark.matching.linking import link, relinked
from dem_spark.matching.sums import sums
from dem_spark.reading.cleaning.vocabulary import comparable
from dem_spark.reading.stacking import union
from dem_spark.study.layout import Layout
from dem_spark.totals.matched import Matched


class Stored(NamedTuple):
    """What one result brings to a merge."""

    tables: dict[str, DataFrame]  # its `Totals`, by name
    rows: int  # of `clusters`
    layout: Layout


class Scanned(NamedTuple):
    """The one scan, at each stage from which a table may be taken. See scanning.py."""

    rows: DataFrame  # what each row contributes
    cells: DataFrame  # added up by the pattern and every further key
    totals: DataFrame  # the same, with the totals that follow from those keys
    competing: Mapping[str, Mapping[str, int]]  # each outcome's patients, by competing event


class Totals(ABC):
    name: ClassVar[str]  # of the stored table

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @property
    @abstractmethod
    def keys(self) -> list[str]: ...

    @property
    @abstractmethod
    def columns(self) -> Collection[str]:
        """Those that add up."""

    @abstractmethod
    def loaded(self, stored: DataFrame, theirs: Layout) -> DataFrame:
        """One result's table, with `dem_cluster` and under this layout's names."""

    def rolled_up(self, rows: DataFrame, *further: Column) -> DataFrame:
        return rows.groupBy(*self.keys).agg(*sums(self.columns), *further)


class LinkedTotals(Totals):
    """A table beside the clusters. Its pattern stands in the columns that `link` names."""

    frame: DataFrame  # which `take_scan` or `take_results` sets
    files: Sequence[Location] = ()  # that hold it as it is stored, if it was kept in that form

    def __init__(self, matched: Matched) -> None:
        super().__init__(matched.layout)
        self.matched = matched

    @property
    def keys(self) -> list[str]:
        return [*link(self.layout), *self.further_keys]

    @property
    @abstractmethod
    def further_keys(self) -> list[str]: ...

    @property
    @abstractmethod
    def stored_columns(self) -> dict[str, str]:
        """The name and the formula of each stored column after `dem_cluster`."""

    @abstractmethod
    def take_scan(self, scanned: Scanned, keeper: Keeper) -> None: ...

    @property
    @abstractmethod
    def tally(self) -> pd.DataFrame:
        """What reaches the driver. Its column `rows` counts this table's rows."""

    @property
    @abstractmethod
    def patients(self) -> float:
        """How many the tally holds, which must be the whole cohort."""

    def take_results(self, parts: Sequence[Stored], stacked: DataFrame, keeper: Keeper) -> None:
        """`stacked` has the results' clusters, as `ClusterTotals.stacked` gives them."""
        tables = [self.loaded(part.tables[self.name], part.layout) for part in parts]
        rows = relinked(tables, stacked, self.layout)
        self.frame = union([keeper.keep(self.rolled_up(part)) for part in self.in_parts(rows)])

    def in_parts(self, rows: DataFrame) -> list[DataFrame]:
        """A wide table is rolled up a part at a time."""
        return [rows]

    def labelled(self) -> DataFrame:
        """The rows that are stored, with their pattern's `label`."""
        return self.matched.labelled(self.frame)

    def published(self) -> DataFrame:
        return self.as_stored(self.labelled())

    def as_stored(self, labelled: DataFrame) -> DataFrame:
        columns = {"dem_cluster": "label", **self.stored_columns}
        formulas = {f"stored{i}": formula for i, formula in enumerate(columns.values())}
        return labelled.selectExpr(*named(formulas)).toDF(*columns)


def of_level(level: str, totals: Mapping[str, str], cleaned: bool) -> str:
    """The sum of one result's `totals` that are this level's, in whatever spelling if `cleaned`."""
    key = comparable if cleaned else str
    return " + ".join(name for theirs, name in totals.items() if key(theirs) == key(level)) or "0L"
