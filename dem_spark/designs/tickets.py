"""The random order of the rows from which a matching is drawn. It follows from the seed alone."""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from dem_spark.engine.kinds import comparable, kind_of
from dem_spark.engine.sql import as_text


def with_tickets(
    rows: DataFrame, id_column: str, inputs: Sequence[str], seed: int, apart: str
) -> DataFrame:
    """Add a `ticket` that no other row has. The column `apart` tells rows with one id apart."""
    dtype = rows.schema[id_column].dataType
    id_text = as_text(comparable(id_column, dtype), kind_of(dtype) or "text")
    ticket = f"xxhash64('{seed:d}', dem_cluster, coalesce({id_text}, ''), {apart})"
    rows = rows.selectExpr("*", f"{ticket} AS ticket")
    if not rows.groupBy("ticket").count().where("count > 1").take(1):
        return rows
    # Rows with no id must not share a ticket, nor get theirs by the rows' order.
    copy = F.row_number().over(Window.partitionBy("ticket").orderBy(*inputs))
    return rows.withColumn("ticket", F.xxhash64("ticket", copy.cast("bigint")))
