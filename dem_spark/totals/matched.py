"""The table of patterns after matching, which is computed once and kept."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame

from dem_spark.designs.base import Design
from dem_spark.designs.catalog import design_of
from dem_spark.matching.linking import joined, linked
from dem_spark.study.layout import Layout
from dem_spark.study.values import ARMS


@dataclass(frozen=True)
class Matched:
    frame: DataFrame
    layout: Layout
    subgroups: dict[tuple[str | None, ...], str]  # each one's values, and its name
    sizes: pd.DataFrame  # see `Tallies.sizes`
    patterns: int
    matched_patterns: int

    @property
    def design(self) -> Design:
        return design_of(self.layout)

    def labelled(self, rows: DataFrame) -> DataFrame:
        """Rows that have the link, with their pattern's `label`."""
        return joined(self._labels, self.patterns, rows, self.layout)

    def with_link(self, rows: DataFrame) -> DataFrame:
        """Rows that have their pattern's `label`, with the link."""
        return self._labels.join(rows, "label")

    @property
    def _labels(self) -> DataFrame:
        return self.frame.where("status = 0").selectExpr(*linked(self.layout), "label")

    def with_patterns(self, rows: DataFrame) -> DataFrame:
        """Rows of matched patterns that have the link, with their pattern's keys and n_*."""
        columns = *linked(self.layout), *self.layout.keys.values(), *(f"n_{arm}" for arm in ARMS)
        patterns = self.frame.where("round IS NOT NULL").selectExpr(*columns)
        return joined(patterns, self.patterns, rows, self.layout)

    def with_partners(
        self, rows: DataFrame, matched_only: bool = False, by_subgroup: bool = True
    ) -> DataFrame:
        """Rows that have the link, with the columns of `Design.partners`."""
        chosen = self.frame.where("round IS NOT NULL" if matched_only else "status = 0")
        partners = self.design.partners(chosen, list(self.subgroups) if by_subgroup else ())
        return joined(partners, self.patterns, rows, self.layout)
