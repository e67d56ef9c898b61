"""Tables that the session opens: from its catalog, or through a connector."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from dem_spark.engine.bridge import address
from dem_spark.engine.failures import is_engine_failure, refusal
from dem_spark.errors import DemError
from dem_spark.reading.columns import choose
from dem_spark.reading.formats.decoded import Decoded, Part
from dem_spark.reading.formats.input_file import InputFile, watch_over
from dem_spark.study.definition import Study
from dem_spark.study.values import FILE_COLUMN
from dem_spark.study.words import positions


def catalog_table(spark: SparkSession, name: str) -> DataFrame:
    try:
        frame = spark.table(name)
        _ = frame.schema
    except Exception as error:
        if not is_engine_failure(error):
            raise
        reason = re.split(r"\. |\n", str(error).strip())[0][:200]
        raise DemError(
            f"Cannot open the table '{name}': {reason}. Give `table` as catalog.schema.table, "
            "on a session that has the catalog; for files, use `input`."
        ) from None
    return frame


def versioned_tables(tables: Sequence[InputFile], study: Study) -> Decoded:
    def parts(spark: SparkSession, whole: bool) -> Iterator[Part]:
        for table in tables:
            with watch_over([table]).unchanged():
                frame, origin = _load(spark, table), str(table.location)
            if table.name and not positions(FILE_COLUMN, frame.columns):
                frame = frame.withColumn(FILE_COLUMN, F.lit(table.name))
            names = frame.columns
            chosen = choose(names, study, origin, whole)
            frame = frame.toDF(*(f"c{i}" for i in range(len(names))))
            frame = frame.select(*(f"c{i}" for i in chosen.values())).toDF(*chosen)
            yield Part(origin, frame, scanned=[table.seen])

    return Decoded(rows=None, parts=parts)


def _load(spark: SparkSession, table: InputFile) -> DataFrame:
    try:
        frame = spark.read.format(table.format).load(address(spark, table.location))
        _ = frame.schema
    except Exception as error:
        if not is_engine_failure(error):
            raise
        raise refusal(
            f"{table.location} is a {table.format.title()} table, which this session cannot open. "
            "Read as plain Parquet, it would count deleted rows. Give its catalog name as "
            f"`table`, on a session with the {table.format.title()} connector.",
            f"it cannot open this {table.format.title()} table",
        ) from None
    return frame
