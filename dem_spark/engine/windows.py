"""Windows over many small groups of rows."""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

_BUCKETS = 1024
_IN_A_BUCKET = 2**50  # No bucket counts further.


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


def place_among(keys: Sequence[str], order: Sequence[str]) -> Column:
    """A row's place among those of its keys, from 1 on."""
    number = F.row_number().over(sorted_together(keys, order))
    return (number - F.rank().over(sorted_together(keys, [])) + 1).cast("bigint")


def counted_along(keys: Sequence[str], order: Sequence[str], count: str) -> Column:
    """A running sum among the rows of equal keys, through numbers that no other keys pass."""
    so_far = sorted_together(keys, order).rowsBetween(Window.unboundedPreceding, 0)
    return F.sum(count).over(so_far) + F.expr(f"{_bucket(keys)} * {_IN_A_BUCKET}L")


def _bucket(keys: Sequence[str]) -> str:
    return f"pmod(xxhash64({', '.join(keys)}), {_BUCKETS})"
