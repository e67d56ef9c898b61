"""Compute the cluster table once, however many tables are then drawn from it."""

from __future__ import annotations

import atexit
import contextlib
import uuid

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine import bridge
from dem_spark.engine.abilities import is_sail
from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.files.temporary import temporary_folder


class Keeper:
    """Caches where the session allows it, and otherwise writes to a scratch folder."""

    def __init__(self, scratch: Location | None) -> None:
        self._scratch = scratch
        self._cached: list[DataFrame] = []
        self._written: list[Location] = []
        self.recomputes = False

    def keep(self, frame: DataFrame) -> DataFrame:
        spark = frame.sparkSession
        token = uuid.uuid4().hex
        if not is_sail(spark):
            # Spark reuses a cache for any equal plan, even after the files have changed.
            unique = frame.withColumn("run", F.lit(int(token[:15], 16)))
            with contextlib.suppress(Exception):  # serverless refuses, in more than one way
                self._cached.append(unique.persist())
                return unique.drop("run")
        scratch = temporary_folder() if is_sail(spark) else self._scratch
        if scratch is None:
            self.recomputes = True
            return frame
        folder = scratch / f"dem-scratch-{token}"
        if not self._written:
            atexit.register(self._remove_written)
        self._written.append(folder)
        bridge.check_shared(spark, folder)
        bridge.write_parquet(frame, folder / "clusters")
        return bridge.read_parquet(spark, bridge.parquet_files(folder / "clusters"), frame.schema)

    def release(self) -> None:
        while self._cached:
            with contextlib.suppress(Exception):  # the session may have ended
                self._cached.pop().unpersist()
        self._remove_written()

    def _remove_written(self) -> None:
        while self._written:
            with contextlib.suppress(DemError):
                self._written.pop().remove()
