"""Risk sets: on each day, the newly treated match those of their pattern who are not yet."""

from __future__ import annotations

from typing import ClassVar

from pyspark.sql import DataFrame

from dem_spark.designs.daily_pairs import draw_daily_pairs
from dem_spark.designs.exact import ExactDesign
from dem_spark.designs.pairs import Draw
from dem_spark.engine.keeping import Keeper
from dem_spark.matching.patterns import label, packed_pattern
from dem_spark.study.values import ARMS


class RiskSetDesign(ExactDesign):
    """A pattern as a whole has no match and no weight. totals/risk_sets/ finds each day's."""

    weighs_clusters: ClassVar[bool] = False

    def with_matches(self, patterns: DataFrame, keeper: Keeper) -> DataFrame:
        return patterns.selectExpr(
            "*",
            f"{label(packed_pattern(self.layout))} AS label",
            "CAST(NULL AS INT) AS round",
            *(f"0L AS pool_{arm}" for arm in ARMS),
        )

    def draw(self, weights: DataFrame, wanted: Draw) -> DataFrame:
        return draw_daily_pairs(weights, self.layout, wanted)
