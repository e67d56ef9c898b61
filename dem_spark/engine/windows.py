"""Windows over many small groups of rows."""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

_BUCKETS = 1024


def sorted_together(keys: Sequence[str], order: Sequence[str]) -> WindowSpec:
    """A window in which the rows of equal keys follow each other, among those of other keys.

    Sail pays for each partition of a window, so these are few.
    """
    return Window.partitionBy(F.expr(_bucket(keys))).orderBy(*keys, *order)


def numbered(
    frame: DataFrame, keys: Sequence[str], name: str, ties: Sequence[str] = ()
) -> DataFrame:
    """Add a number that no other row has, and that follows from the keys and `ties` alone."""
    place = F.row_number().over(sorted_together(keys, ties)).cast("bigint")
    return frame.withColumn(name, place * _BUCKETS + F.expr(_bucket(keys)))


def _bucket(keys: Sequence[str]) -> str:
    return f"pmod(xxhash64({', '.join(keys)}), {_BUCKETS})"
