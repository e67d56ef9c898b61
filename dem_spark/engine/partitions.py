"""Fit the number of tasks to the rows, since the session's 200 partitions are not ours to set."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

ROWS_PER_TASK = 50_000


def narrowed(frame: DataFrame, rows: int | None) -> DataFrame:
    """`rows` is an upper bound, if one is known. This never adds a partition or a shuffle."""
    return frame if rows is None else frame.coalesce(1 + rows // ROWS_PER_TASK)


def single_if_small(frame: DataFrame, rows: int | None) -> DataFrame:
    """One partition needs no shuffle at all. A large scan is left as Spark has split it."""
    return narrowed(frame, rows) if rows is not None and rows < ROWS_PER_TASK else frame
