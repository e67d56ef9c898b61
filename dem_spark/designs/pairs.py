"""One real matching, 1:1 or 1:k, drawn uniformly from all of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from dem_spark.engine.keeping import Keeper
from dem_spark.engine.kinds import comparable, kind_of
from dem_spark.engine.sql import as_text
from dem_spark.study.definition import Analysis
from dem_spark.study.values import ARMS

PAIR = "concat(dem_cluster, '-', string(place)) AS dem_pair"
# A long matching gives the input's own `dem_pair` this name.
INPUT_PAIR = "dem_input_pair"


def input_arm(analysis: Analysis) -> str | None:
    """The `dem_arm` of an exported matching, if it gives the groups. It then serves as ours too."""
    is_ours = (analysis.treated, analysis.control or ARMS[1]) == ARMS and not analysis.pooled
    return analysis.treatment if analysis.treatment == "dem_arm" and is_ours else None


def our_names(weights: DataFrame, analysis: Analysis) -> list[str]:
    """For the columns of `weights`, with c0, c1, ... in place of the input's."""
    return [
        name if i >= len(analysis.columns) or name == input_arm(analysis) else f"c{i}"
        for i, name in enumerate(weights.columns)
    ]


def long_names(analysis: Analysis) -> dict[str, str]:
    """The input's columns in a long matching: our name, and the one that it has there."""
    return {
        f"c{i}": INPUT_PAIR if name == "dem_pair" else name
        for i, name in enumerate(analysis.columns)
        if name != input_arm(analysis)
    }


class Draw(NamedTuple):
    """Which matching to draw, and in what form."""

    seed: int
    ratio: int  # the most controls that a treated patient gets
    long: bool  # whether each patient gets a row
    ids_repeat: bool


class Workspace(NamedTuple):
    """What a draw needs where a cell's pool reaches beyond its own pattern."""

    clusters: Callable[[], DataFrame]  # reads that table, under our own names
    patterns: int  # its rows
    steps: Keeper  # for tables that are removed as soon as the draw returns
    kept: Keeper  # for those that the pairs still read


def draw_pairs(weights: DataFrame, analysis: Analysis, cluster: str, wanted: Draw) -> DataFrame:
    """Shuffle each group of each cluster by a hash of seed and id, and pair by position.

    Windows and the joins sort on disk, so a huge cluster costs time and not memory.
    """
    ratio, long = wanted.ratio, wanted.long
    id_column = f"c{analysis.columns.index(str(analysis.id))}"
    names = long_names(analysis)
    kept = list(names) if long else [id_column]
    rows = _with_lots(weights, analysis, cluster, wanted, id_column, kept)
    place = F.row_number().over(Window.partitionBy("dem_cluster").orderBy("lot", "id_text"))
    treated, control = (
        rows.where(F.col("dem_arm") == arm).select("dem_cluster", place.alias("place"), *kept)
        for arm in ARMS
    )
    if ratio > 1 or long:
        treated, control = _dealt(rows, treated, control, ratio)
    if long:
        treated, control = (
            group.selectExpr(PAIR, f"'{arm}' AS dem_arm", *kept)
            for arm, group in zip(ARMS, (treated, control), strict=True)
        )
        return treated.union(control).toDF("dem_pair", "dem_arm", *names.values())
    treated, control = (
        group.selectExpr("dem_cluster", "place", f"{id_column} AS dem_id_{arm}")
        for arm, group in zip(ARMS, (treated, control), strict=True)
    )
    return treated.join(control, ["dem_cluster", "place"], "inner").selectExpr(
        PAIR, "dem_cluster", "dem_id_treated", "dem_id_control"
    )


def _with_lots(
    weights: DataFrame,
    analysis: Analysis,
    cluster: str,
    wanted: Draw,
    id_column: str,
    kept: list[str],
) -> DataFrame:
    names = our_names(weights, analysis)
    rows = weights.toDF(*names).where("dem_status = 'matched'")
    dtype = weights.schema.fields[names.index(id_column)].dataType
    rows = rows.selectExpr(
        f"{cluster} AS dem_cluster",
        "dem_arm",
        *kept,
        f"{as_text(comparable(id_column, dtype), kind_of(dtype) or 'text')} AS id_text",
    )
    # Rows that share an id must not share a lot as well, nor get theirs by the rows' order.
    copy = F.row_number().over(
        Window.partitionBy("dem_cluster", "dem_arm", "id_text").orderBy(*kept)
    )
    ticket = f"'{wanted.seed:d}', dem_cluster, dem_arm, string(copy), id_text"
    lot = f"sha2(concat_ws('|', {ticket}), 256)"
    return rows.withColumn("copy", copy if wanted.ids_repeat else F.lit(1)).withColumn(
        "lot", F.expr(lot)
    )


def _dealt(
    rows: DataFrame, treated: DataFrame, control: DataFrame, ratio: int
) -> tuple[DataFrame, DataFrame]:
    """Those in a set, whose number `place` becomes. Controls are dealt round like cards."""
    sizes = [f"sum(CAST(dem_arm = '{arm}' AS BIGINT))" for arm in ARMS]
    sets = rows.groupBy("dem_cluster").agg(F.expr(f"least({', '.join(sizes)}) AS sets"))
    treated, control = (group.join(sets, "dem_cluster", "inner") for group in (treated, control))
    control = control.where(f"place <= sets * {ratio:d}")
    return (
        treated.where("place <= sets"),
        control.withColumn("place", F.expr("CAST((place - 1) % sets + 1 AS INT)")),
    )
