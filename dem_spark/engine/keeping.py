"""Compute the cluster table once, however many tables are then drawn from it."""

from __future__ import annotations

import contextlib
import os
import uuid
import weakref
from collections.abc import Callable

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from dem_spark.engine import bridge
from dem_spark.engine.abilities import can_checkpoint, is_sail, reads_temporary_files
from dem_spark.engine.bridge import Encoding
from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.files.temporary import Holding


class _Cache:
    def __init__(self) -> None:
        self.frames: list[DataFrame] = []
        self._owner = os.getpid()

    def free(self) -> None:
        """Unpersist the frames, but never from a fork, which shares its parent's link to Java."""
        while self.frames and os.getpid() == self._owner:
            with contextlib.suppress(Exception):  # the session may have ended
                self.frames.pop().unpersist()


# The garbage collector may strike in the middle of a call to Java, so it only lists these.
_abandoned: list[_Cache] = []


class Keeper:
    """Caches where the session allows it, and otherwise writes to a scratch folder."""

    def __init__(self, scratch: Location | None) -> None:
        self._scratch = scratch
        self.recomputes = self._checkpoints = False
        self.holding: Holding | None = None
        # Spark computes a cache again when it has lost it, and must then find the same input.
        self.guard: Callable[[DataFrame], DataFrame] = lambda frame: frame
        self._cache = _Cache()
        self._abandon = weakref.finalize(self, _abandoned.append, self._cache)
        with contextlib.suppress(IndexError):
            while True:
                _abandoned.pop().free()

    def keep(self, frame: DataFrame, encoding: Encoding = Encoding.SMALL) -> DataFrame:
        spark = frame.sparkSession
        token = uuid.uuid4().hex
        if not is_sail(spark):
            # Spark reuses a cache for any equal plan, even after the files have changed.
            unique = self.guard(frame).withColumn("run", F.lit(int(token[:15], 16)))
            with contextlib.suppress(Exception):  # serverless refuses, in more than one way
                self._cache.frames.append(unique.persist())
                return unique.drop("run")
            if self._scratch is None:
                self.recomputes = True
                return unique.drop("run")
        return self._in_files(frame, encoding)

    def cut_off(self, frame: DataFrame) -> DataFrame:
        """Keep it without the plan that made it.

        A cached frame still carries its plan, which doubles with each step that reads one twice.
        """
        if self._scratch or reads_temporary_files(frame.sparkSession):
            return self._in_files(frame)
        self._checkpoints = self._checkpoints or can_checkpoint(frame.sparkSession)
        if not self._checkpoints:
            raise DemError(
                "Risk sets and tolerances keep tables between their steps, which this session "
                "cannot do. Set `scratch` or `output` to a folder that it can write to."
            )
        return frame.localCheckpoint()

    def _in_files(self, frame: DataFrame, encoding: Encoding = Encoding.SMALL) -> DataFrame:
        return self.read(frame.sparkSession, self.written(frame, encoding), frame.schema)

    def read(
        self, spark: SparkSession, files: list[Location], schema: StructType | None = None
    ) -> DataFrame:
        assert self.holding
        with self.holding.in_use():
            return bridge.read_parquet(spark, files, schema)

    def written(self, frame: DataFrame, encoding: Encoding = Encoding.SMALL) -> list[Location]:
        """Files with its rows, which last until the keeper is released."""
        spark = frame.sparkSession
        is_first = not self.holding
        self.holding = self.holding or Holding(None if is_sail(spark) else self._scratch)
        folder = self.holding.folder / uuid.uuid4().hex
        with self.holding.in_use():
            if is_first:
                bridge.check_shared(spark, folder)
            bridge.write_parquet(frame, folder / "rows", encoding)
            return bridge.parquet_files(folder / "rows")

    def keep_cache_until_released(self) -> None:
        self._abandon.detach()

    def let_go(self) -> None:
        """Free what no frame in the caller's hands needs."""
        self._cache.free()
        if self.holding and self.holding.let_go():
            self.holding = None

    def release(self) -> None:
        self._cache.free()
        if self.holding:
            self.holding.release()
            self.holding = None
