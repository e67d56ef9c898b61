"""One real 1:1 matching, drawn uniformly from all of them."""

from __future__ import annotations

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from dem_spark.engine.kinds import as_text, comparable, kind_of
from dem_spark.study.definition import ARMS, Study


def draw_pairs(weights: DataFrame, study: Study, seed: int, ids_repeat: bool) -> DataFrame:
    """Shuffle each group of each cluster by a hash of seed and id, and pair by position.

    Windows and the join sort on disk, so a huge cluster costs time and not memory.
    """
    position = weights.columns.index(str(study.id))
    dtype = weights.schema.fields[position].dataType
    names = [name if i >= len(study.columns) else f"c{i}" for i, name in enumerate(weights.columns)]
    rows = weights.toDF(*names).where("dem_status = 'matched'")
    rows = rows.selectExpr(
        f"{'dem_match' if study.relax else 'dem_cluster'} AS dem_cluster",
        "dem_arm",
        f"c{position} AS id",
        f"{as_text(comparable(f'c{position}', dtype), kind_of(dtype) or 'text')} AS id_text",
    )
    # Rows that share an id must not share a lot as well.
    copy = F.row_number().over(
        Window.partitionBy("dem_cluster", "dem_arm", "id_text").orderBy("id_text")
    )
    rows = rows.withColumn("copy", copy if ids_repeat else F.lit(1))
    lot = F.expr(
        f"sha2(concat_ws('|', '{seed:d}', dem_cluster, dem_arm, string(copy), id_text), 256)"
    )
    order = Window.partitionBy("dem_cluster").orderBy("lot", "id_text")
    treated, control = (
        rows.where(F.col("dem_arm") == arm)
        .withColumn("lot", lot)
        .select(
            "dem_cluster",
            F.row_number().over(order).alias("place"),
            F.col("id").alias(f"dem_id_{arm}"),
        )
        for arm in ARMS
    )
    return treated.join(control, ["dem_cluster", "place"], "inner").selectExpr(
        "concat(dem_cluster, '-', string(place)) AS dem_pair",
        "dem_cluster",
        "dem_id_treated",
        "dem_id_control",
    )
