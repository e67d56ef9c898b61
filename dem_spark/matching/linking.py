"""Join rows to the cluster table by their pattern."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from dem_spark.engine.arrow import from_arrow
from dem_spark.engine.partitions import broadcast_rows
from dem_spark.matching.packing import with_keys
from dem_spark.matching.patterns import loose_pattern, readable
from dem_spark.reading.stacking import union
from dem_spark.study.layout import Layout

Subgroups = Sequence[tuple[str | None, ...]]  # each one's values of the `by` columns


def link(layout: Layout) -> dict[str, str]:
    """Columns with no null that tell the patterns apart, and their formulas."""
    loose = loose_pattern(layout)
    return {word: word for word in layout.packing.words} | ({"loose": loose} if loose else {})


def linked(layout: Layout) -> list[str]:
    return [f"{formula} AS {name}" for name, formula in link(layout).items()]


def kept_with_link(cells: DataFrame, layout: Layout, *columns: str) -> DataFrame:
    """The cohort's rows of an aggregate by `Layout.grouping`, with the link and these columns."""
    kept = with_keys(cells, layout.packing).where("status = 0")
    return kept.selectExpr(*linked(layout), *columns)


def relinked(tables: Sequence[DataFrame], stacked: DataFrame, layout: Layout) -> DataFrame:
    """Tables that have `dem_cluster`, one of each result in `stacked`, as one."""
    stored = union([table.withColumn("part", F.lit(i)) for i, table in enumerate(tables)])
    patterns = stacked.selectExpr("part", "dem_cluster", *linked(layout))
    return patterns.join(stored, ["part", "dem_cluster"], "inner")


def with_subgroup(clusters: DataFrame, layout: Layout, subgroups: Subgroups) -> DataFrame:
    """Add `subgroup`, a position in `subgroups`."""
    if not subgroups:
        return clusters.withColumn("subgroup", F.lit(0))
    by = {f"by{i}": name for i, name in enumerate(layout.analysis.by)}
    texts = [
        pa.array(["" if value is None else f"={value}" for value in values], pa.string())
        for values in zip(*subgroups, strict=True)
    ]
    numbers = pa.array(range(len(subgroups)), pa.int32())
    lookup = from_arrow(clusters.sparkSession, [*texts, numbers], [*by, "subgroup"])
    keys = (
        f"coalesce(concat('=', {readable(layout, name)}), '') AS {key}" for key, name in by.items()
    )
    return F.broadcast(lookup).join(clusters.selectExpr("*", *keys), list(by))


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
