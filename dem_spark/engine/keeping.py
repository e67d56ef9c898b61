"""Compute the cluster table once, however many tables are then drawn from it."""

from __future__ import annotations

import contextlib
import uuid
import weakref
from collections.abc import Callable

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine import bridge
from dem_spark.engine.abilities import is_sail
from dem_spark.files.location import Location
from dem_spark.files.temporary import Holding

# The garbage collector may strike in the middle of a call to Java, so it only lists these.
_abandoned: list[list[DataFrame]] = []


class Keeper:
    """Caches where the session allows it, and otherwise writes to a scratch folder."""

    def __init__(self, scratch: Location | None) -> None:
        self._scratch = scratch
        self.recomputes = False
        self.holding: Holding | None = None
        # Spark computes a cache again when it has lost it, and must then find the same input.
        self.guard: Callable[[DataFrame], DataFrame] = lambda frame: frame
        self._cached: list[DataFrame] = []
        self._abandon = weakref.finalize(self, _abandoned.append, self._cached)
        with contextlib.suppress(IndexError):
            while True:
                _uncache(_abandoned.pop())

    def keep(self, frame: DataFrame) -> DataFrame:
        spark = frame.sparkSession
        token = uuid.uuid4().hex
        if not is_sail(spark):
            # Spark reuses a cache for any equal plan, even after the files have changed.
            unique = self.guard(frame).withColumn("run", F.lit(int(token[:15], 16)))
            with contextlib.suppress(Exception):  # serverless refuses, in more than one way
                self._cached.append(unique.persist())
                return unique.drop("run")
            if self._scratch is None:
                self.recomputes = True
                return unique.drop("run")
        if not self.holding:
            self.holding = Holding(None if is_sail(spark) else self._scratch)
        folder = self.holding.folder / token
        with self.holding.in_use():
            bridge.check_shared(spark, folder)
            bridge.write_parquet(frame, folder / "rows")
            return bridge.read_parquet(spark, bridge.parquet_files(folder / "rows"), frame.schema)

    def keep_cache_until_released(self) -> None:
        self._abandon.detach()

    def let_go(self) -> None:
        """Free what no frame in the caller's hands needs."""
        _uncache(self._cached)
        if self.holding and self.holding.let_go():
            self.holding = None

    def release(self) -> None:
        _uncache(self._cached)
        if self.holding:
            self.holding.release()
            self.holding = None


def _uncache(frames: list[DataFrame]) -> None:
    while frames:
        with contextlib.suppress(Exception):  # the session may have ended
            frames.pop().unpersist()
