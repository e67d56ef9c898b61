"""Keep the NaN in a Delta table on Sail.

A Delta log's statistics leave NaN out. Where they show one value alone in a file, Sail takes the
column for that constant. It has a second reader, which does so only under a filter.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from dem_spark.engine.failures import refusal

Read = Callable[[Mapping[str, str]], DataFrame]  # It gives the table, with further options.

_SECOND_READER = {"metadataAsDataRead": "true"}
_LARGEST_LIMIT = 2**31 - 1


def with_its_nan(frame: DataFrame, read: Read, places: Collection[int]) -> DataFrame:
    """`places` are the columns that count."""
    fields = frame.schema.fields
    reals = [i for i in places if isinstance(fields[i].dataType, (T.FloatType, T.DoubleType))]
    if not reals:
        return frame
    other = read(_SECOND_READER)
    numbered = other.toDF(*(f"c{i}" for i in range(len(fields))))
    totals = numbered.selectExpr("count(1)", *(f"max(isnan(c{i}))" for i in reals))
    rows, *with_nan = totals.head(1)[0]
    if not any(with_nan):
        return frame
    if rows > _LARGEST_LIMIT:
        raise refusal(
            "Sail cannot read NaN rightly in a Delta table of this size. Store null in its place.",
            "it cannot read the NaN in this Delta table",
        )
    return other.limit(_LARGEST_LIMIT)  # No filter is moved below a limit.
