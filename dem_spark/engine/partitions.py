"""Fit the number of tasks to the rows, since the session's 200 partitions are not ours to set."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dem_spark.engine.abilities import is_sail
from dem_spark.engine.machine import cores, query_bytes

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

ROWS_PER_TASK = 50_000
ROWS_AT_ONCE = 1_200_000

_MADE_PER_TASK, _TASKS_AT_MOST = 4_000_000, 2_000

# A broadcast passes through the driver, so only a table of bounded size is sent that way.
_BROADCAST_VALUES = 10_000_000
_HELD_VALUES = 200_000_000  # Sail has no driver apart
_BYTES_OF_A_TOTAL = 24  # in both phases of an aggregate, with room to grow


def together(frame: DataFrame, key: str, rows: int | None) -> DataFrame:
    """Put equal keys side by side, which halves the time of each later join on Sail.

    On Spark it would cost a shuffle. On Sail it must fit in memory, since a sort takes from the
    aggregate below it the room to spill. Without the repartition, Sail would count each slice of
    that aggregate at the size of the whole.
    """
    if not is_sail(frame.sparkSession) or rows is None:
        return frame
    fits = rows * (len(frame.columns) + 8) * 16 <= query_bytes()
    return frame.repartition(key).sortWithinPartitions(key) if fits else frame


def slices(frame: DataFrame, keys: list[str], values: int) -> list[DataFrame]:
    """Parts that share no key, so that an aggregate of each is held in memory whole.

    Sail fails where it must spill one of many columns. `values` is the size of the whole aggregate.
    """
    count = 1 + _BYTES_OF_A_TOTAL * values // query_bytes() if is_sail(frame.sparkSession) else 1
    return _split(frame, keys, count)


def in_turns(frame: DataFrame, key: str, rows: int) -> list[DataFrame]:
    """Parts that share no key, so that each side of a join fits in Sail's memory."""
    count = 1 + rows // ROWS_AT_ONCE if is_sail(frame.sparkSession) else 1
    return _split(frame, [key], count)


def _split(frame: DataFrame, keys: list[str], count: int) -> list[DataFrame]:
    if count == 1:
        return [frame]
    return [frame.where(f"pmod(xxhash64({', '.join(keys)}), {count}) = {i}") for i in range(count)]


def widened(frame: DataFrame, rows: int) -> DataFrame:
    """With enough partitions for a step that makes so many rows of it, which no engine foresees."""
    most = cores() if is_sail(frame.sparkSession) else _TASKS_AT_MOST
    tasks = min(1 + rows // _MADE_PER_TASK, most)
    return frame.repartition(tasks) if tasks > 1 else frame


def broadcast_rows(spark: SparkSession, columns: int) -> int:
    """How long a table may be that a join holds in memory."""
    return (_HELD_VALUES if is_sail(spark) else _BROADCAST_VALUES) // columns


def narrowed(frame: DataFrame, rows: int | None) -> DataFrame:
    """`rows` is an upper bound, if one is known. This never adds a partition or a shuffle."""
    return frame if rows is None else frame.coalesce(1 + rows // ROWS_PER_TASK)


def single_if_small(frame: DataFrame, rows: int | None) -> DataFrame:
    """One partition needs no shuffle at all. A large scan is left as Spark has split it."""
    return narrowed(frame, rows) if rows is not None and rows < ROWS_PER_TASK else frame
