"""Where a result's large tables come from: the run that made it, or its folder."""

from __future__ import annotations

import contextlib
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from dem_spark.engine.bridge import read_parquet
from dem_spark.engine.failures import engine_failures
from dem_spark.engine.sail import one_call
from dem_spark.engine.session import get_session, working
from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.files.temporary import Holding
from dem_spark.result.manifest import Manifest, read_manifest
from dem_spark.result.migrations import migrated_clusters
from dem_spark.study.definition import RunSettings
from dem_spark.study.layout import Layout

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


class LargeTables:
    """Reads them from the folder, and starts Spark only when one is asked for."""

    def __init__(
        self, spark: SparkSession | None, run_settings: RunSettings, layout: Layout
    ) -> None:
        self._spark, self._run_settings, self.layout = spark, run_settings, layout
        self.folder: Location | None = None
        self.inputs: list[Location] = []  # which writing the result must not replace
        self._manifest: Manifest = {}
        self._read: dict[str, DataFrame] = {}
        self._lent_tables: dict[str, DataFrame] = {}
        self._own_holding: Holding | None = None
        self._drawn: weakref.WeakSet[Holding] = weakref.WeakSet()
        self._one_at_a_time = threading.RLock()

    @property
    def spark(self) -> SparkSession:
        return get_session(self._run_settings, self._spark)

    @property
    def scratch(self) -> Location | None:
        """The folder that the settings give for tables between the steps of a computation."""
        return Location.of(self._run_settings.scratch) if self._run_settings.scratch else None

    @property
    def _holding(self) -> Holding:
        self._own_holding = self._own_holding or Holding()
        return self._own_holding

    @contextlib.contextmanager
    def at_work(self, output: Location | None = None) -> Iterator[SparkSession]:
        """Around building on a table, as the caller may have used the other engine since."""
        held = [self._spark, *(table.sparkSession for table in list(self._read.values()))]
        spark = next(filter(None, held), None) or self.spark
        with engine_failures(output), working(spark), self._one_at_a_time, self._holding.in_use():
            yield spark

    @contextlib.contextmanager
    def computing(self, output: Location | None = None) -> Iterator[SparkSession]:
        """As `at_work`, for a call that also runs what it builds."""
        with self.at_work(output) as spark, one_call(spark):
            yield spark

    def on(self, spark: SparkSession) -> LargeTables:
        """The same tables, read by this session if they are stored."""
        if not self.folder:
            return self
        return self._reader(spark, self.folder, self._manifest)

    def staged_at(self, folder: Location, manifest: Manifest) -> LargeTables:
        """The tables as they were written there, before that folder is put in its place."""
        return self._reader(self.spark, folder, manifest)

    def _reader(self, spark: SparkSession, folder: Location, manifest: Manifest) -> LargeTables:
        other = LargeTables(spark, self._run_settings, self.layout)
        other.stored_at(folder, manifest)
        return other

    def with_catalog(self, table: str) -> LargeTables:
        """The same tables, on a session that may reach this table, if one is yet to be chosen."""
        run = replace(self._run_settings, publish=table)
        return self.on(get_session(run, self._spark, [table]))

    def stored_at(self, folder: Location, manifest: Manifest) -> None:
        self.folder, self._manifest, self._read, self._lent_tables = folder, manifest, {}, {}

    def has(self, name: str) -> bool:
        return name in self._manifest["tables"]

    def files(self, name: str) -> list[Location]:
        assert self.folder
        return [self.folder / name / file for file in self._manifest["tables"][name]["files"]]

    def table(self, name: str) -> DataFrame:
        if name not in self._read:
            files, spark = self.files(name), self.spark
            with self.unchanged():
                table = read_parquet(spark, files, None, self.layout.analysis.columns)
                _ = table.columns  # Only now does a Connect session look at the files.
            if name == "clusters":
                table = migrated_clusters(table, self.layout)
            self._read[name] = table
        return self._read[name]

    def finished_files(self, name: str) -> list[Location]:
        """Those that need only be copied to store the table, if there are any."""
        return []

    def lend(self, name: str) -> DataFrame:
        """The table for the caller, who may keep it for longer than the result."""
        with self.at_work():
            from dem_spark.engine.lending import lent

            frame = lent(self.table(name), [self._holding], [self._folder_check()])
            # The same frame each time, so that a join may name one of its columns.
            return self._lent_tables.setdefault(name, frame)

    def lend_with(self, frame: DataFrame, holding: Holding) -> DataFrame:
        """A frame that was made from the tables, and reads temporary files of its own besides."""
        from dem_spark.engine.lending import lent

        self._drawn.add(holding)
        return lent(frame, [holding], [])

    @contextlib.contextmanager
    def unchanged(self, patients: bool = False) -> Iterator[None]:
        """Around a read, perhaps of the `patients`. Sail takes a file that is gone for empty."""
        try:
            yield
        except Exception:
            self._check_current()
            raise
        self._check_current()

    def _check_current(self) -> None:
        if self.folder and read_manifest(self.folder)["tables"] != self._manifest["tables"]:
            raise DemError(f"{self.folder} was replaced by another result. Load it again.")
        self._folder_check()()

    def _folder_check(self) -> Callable[[], None]:
        """Of the files on a disk that have been read. It does not keep this result alive."""
        folder = self.folder
        on_disk = folder and not folder.scheme
        paths = [file.path for name in list(self._read) if on_disk for file in self.files(name)]

        def check() -> None:
            if not all(map(os.path.exists, paths)):
                raise DemError(
                    f"{folder} was replaced by another result, moved or removed. Load it again."
                )

        return check

    def confirm_weights(self, folder: Location) -> None:
        """That the weights which were written there belong to the result's figures."""

    def confirm_input(self) -> None:
        """That the input from which the weights are yet to be made has not changed."""

    def confirm_written(self, weights: DataFrame) -> None:
        """The same for weights that were written to a catalog."""

    def for_pairs(self) -> DataFrame:
        if not self.has("weights"):
            raise DemError(
                "pairs needs the patients, and this result was stored without them. Run "
                "dem.match again, or store it with `weights` on."
            )
        return self.lend("weights")

    def patients(self, matched: bool) -> DataFrame:
        raise DemError(
            "This result no longer has its patients: their whole rows are never stored. Run "
            "dem.match on the input again or, if the result has `weights`, join that to the "
            "input by `id`."
        )

    def let_go(self) -> None:
        """Free what only served to make the tables, now that they are stored."""

    def release(self) -> None:
        """Free the caches and the temporary files."""
        with self._one_at_a_time:
            for holding in filter(None, [self._own_holding, *self._drawn]):
                holding.release()
            self._drawn.clear()
            self._read, self._lent_tables, self._own_holding = {}, {}, None
