"""Join rows to the cluster table by their pattern."""

from __future__ import annotations

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from dem_spark.engine.partitions import broadcast_rows
from dem_spark.matching.patterns import loose_pattern
from dem_spark.study.layout import Layout


def link(layout: Layout) -> dict[str, str]:
    """Columns with no null that tell the patterns apart, and their formulas."""
    loose = loose_pattern(layout)
    return {word: word for word in layout.packing.words} | ({"loose": loose} if loose else {})


def linked(layout: Layout) -> list[str]:
    return [f"{formula} AS {name}" for name, formula in link(layout).items()]


def fits(spark: SparkSession, patterns: int, layout: Layout) -> bool:
    """Whether a join may hold this many rows of the cluster table in memory."""
    return patterns <= broadcast_rows(spark, len(layout.grouping) + 9)


def joined(
    partners: DataFrame, patterns: int, rows: DataFrame, layout: Layout, how: str = "inner"
) -> DataFrame:
    """The rows, with the columns of `partners`: up to `patterns` rows of the cluster table."""
    # Where Sail knows no sizes, it holds the left side in memory.
    held = F.broadcast(partners) if fits(partners.sparkSession, patterns, layout) else partners
    return held.join(rows, list(link(layout)), how)
