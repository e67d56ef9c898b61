"""The paper's design: patients match if their patterns are equal."""

from __future__ import annotations

from pyspark.sql import DataFrame

from dem_spark.designs.base import Design
from dem_spark.designs.pairs import Draw, draw_pairs
from dem_spark.engine.keeping import Keeper
from dem_spark.matching.linking import link
from dem_spark.matching.patterns import label, packed_pattern
from dem_spark.study.values import ARMS


class ExactDesign(Design):
    def with_matches(self, patterns: DataFrame, keeper: Keeper) -> DataFrame:
        matched = "status = 0 AND n_treated > 0 AND n_control > 0"
        return patterns.selectExpr(
            "*",
            f"{label(packed_pattern(self.layout))} AS label",
            f"CASE WHEN {matched} THEN 0 END AS round",
            *(f"CASE WHEN {matched} THEN n_{arm} ELSE 0L END AS pool_{arm}" for arm in ARMS),
        )

    def matched_clusters(self, patterns: DataFrame) -> DataFrame:
        return patterns.where("round IS NOT NULL")

    @property
    def variance_unit(self) -> list[str]:
        return list(link(self.layout))

    def draw(self, weights: DataFrame, wanted: Draw) -> DataFrame:
        return draw_pairs(weights, self.layout.analysis, "dem_cluster", wanted)
