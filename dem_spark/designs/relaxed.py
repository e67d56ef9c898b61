"""`relax`: the patterns that are still alone are pooled by a coarser pattern, round by round."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from dem_spark.designs.exact import ExactDesign
from dem_spark.designs.pairs import Draw, draw_pairs
from dem_spark.engine.keeping import Keeper
from dem_spark.matching.patterns import label, pattern
from dem_spark.matching.sums import sums
from dem_spark.study.values import ARMS

# A pattern that matched exactly keeps its own label.
_POOL = "CASE WHEN round = 0 THEN pool ELSE concat(chr(92), 'R', round, '|', pool) END"


class RelaxedDesign(ExactDesign):
    added_columns: ClassVar[Mapping[str, str]] = {
        "dem_round": "round",
        "dem_match": f"CASE WHEN round IS NOT NULL THEN {label(_POOL)} END",
    }
    stands_for_cluster = "first"
    pool_prefix = "pool_"

    def with_matches(self, patterns: DataFrame, keeper: Keeper) -> DataFrame:
        """It also adds `pool`, the pattern that a cluster's patterns share."""
        layout, rounds = self.layout, len(self.layout.analysis.relax)
        patterns = super().with_matches(patterns, keeper)
        patterns = patterns.selectExpr("*", f"{pattern(layout)} AS exact")
        patterns = patterns.withColumn("pool", F.col("exact"))
        for number in range(1, rounds + 1):
            coarser = f"CASE WHEN round IS NULL THEN {pattern(layout, number)} ELSE pool END"
            pools = Window.partitionBy("status", "round", "pool")
            sizes = {f"pool_{arm}": F.sum(f"n_{arm}").over(pools) for arm in ARMS}
            if number == rounds:  # no pool changes after this round
                sizes |= {f"pool_{name}": F.sum(name).over(pools) for name in layout.term_totals}
            patterns = patterns.withColumn("pool", F.expr(coarser)).withColumns(
                {**sizes, "first": F.min("exact").over(pools)}
            )
            matched = "status = 0 AND pool_treated > 0 AND pool_control > 0"
            round_ = F.expr(f"coalesce(round, CASE WHEN {matched} THEN {number} END)")
            patterns = patterns.withColumn("round", round_)
        sizes = {
            f"pool_{arm}": F.expr(f"CASE WHEN round IS NULL THEN 0L ELSE pool_{arm} END")
            for arm in ARMS
        }
        return patterns.withColumns({**sizes, "first": F.expr("first = exact")}).drop("exact")

    def matched_clusters(self, patterns: DataFrame) -> DataFrame:
        pools = super().matched_clusters(patterns).groupBy(*self.layout.by, *self.variance_unit)
        return pools.agg(*sums(self.layout.totals))

    @property
    def variance_unit(self) -> list[str]:
        return ["round", "pool"]

    def draw(self, weights: DataFrame, wanted: Draw) -> DataFrame:
        return draw_pairs(weights, self.layout.analysis, "dem_match", wanted)
