"""What every design can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.designs import formulas
from dem_spark.designs.pairs import Draw
from dem_spark.engine.sql import named
from dem_spark.matching.linking import Subgroups, link, with_subgroup
from dem_spark.study.layout import Layout
from dem_spark.study.values import ARMS


class Design(ABC):
    """It works on the table of patterns, which has a row of totals for each."""

    # The columns that it adds to `clusters` and to `weights`, with their formulas.
    added_columns: ClassVar[Mapping[str, str]] = {}
    # SQL that is true of the one pattern which stands for its cluster in a sum over the patterns.
    stands_for_cluster: ClassVar[str] = "true"
    # What `with_matches` puts before the name of a total to give that of the whole cluster.
    pool_prefix: ClassVar[str] = ""
    # Whether all of a cluster's patients in one group have one weight.
    weighs_clusters: ClassVar[bool] = True

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @abstractmethod
    def with_matches(self, patterns: DataFrame) -> DataFrame:
        """Add each pattern's `label`, the `round` in which it matched, and its cluster's sizes."""

    @abstractmethod
    def matched_clusters(self, patterns: DataFrame) -> DataFrame:
        """One row of totals for each matched cluster."""

    @property
    @abstractmethod
    def variance_unit(self) -> list[str]:
        """The columns of `partners` within which patients' influences are added up."""

    @abstractmethod
    def draw(self, weights: DataFrame, wanted: Draw) -> DataFrame:
        """One real matching, from the table `weights`."""

    def weight(self, arm: str, patients: Column | None = None) -> Column:
        """The weight of one patient of a pattern, or of several together."""
        sizes = {group: F.col(f"pool_{group}").cast("double") for group in ARMS}
        h = formulas.size(self.layout.analysis.estimand, *sizes.values())
        share = formulas.weight(h if patients is None else h * patients, sizes[arm])
        return F.when(F.col("round").isNotNull(), share).otherwise(0.0)

    def partners(self, patterns: DataFrame, subgroups: Subgroups) -> DataFrame:
        """For `linking.joined`: each pattern's `subgroup` and `round`, and its cluster's sizes."""
        columns = {name: name for name in self.variance_unit} | link(self.layout)
        columns |= {"subgroup": "subgroup", "round": "coalesce(round, -1)"}
        columns |= {"a": "CAST(pool_treated AS DOUBLE)", "b": "CAST(pool_control AS DOUBLE)"}
        return with_subgroup(patterns, self.layout, subgroups).selectExpr(*named(columns))
