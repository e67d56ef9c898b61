"""Where a result's large tables come from: the run that made it, or its folder."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from dem_spark.engine.bridge import read_parquet
from dem_spark.engine.sail import attend
from dem_spark.engine.session import get_session
from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.result.manifest import Manifest, read_manifest
from dem_spark.study.definition import Study
from dem_spark.study.layout import Layout

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


class LargeTables:
    """Reads them from the folder, and starts Spark only when one is asked for."""

    def __init__(self, spark: SparkSession | None, run_settings: Study, layout: Layout) -> None:
        self._spark, self._run_settings, self.layout = spark, run_settings, layout
        self.folder: Location | None = None
        self.inputs: list[Location] = []  # which writing the result must not replace
        self._manifest: Manifest = {}
        self._read: dict[str, DataFrame] = {}

    @property
    def spark(self) -> SparkSession:
        return get_session(self._run_settings, self._spark)

    def attend(self) -> None:
        """Before building on a table, as the caller may have used the other engine since."""
        held = [self._spark, *(table.sparkSession for table in self._read.values())]
        if any(held):
            attend(next(filter(None, held)))

    def on(self, spark: SparkSession) -> LargeTables:
        """The same tables, read by this session if they are stored."""
        if not self.folder:
            return self
        other = LargeTables(spark, self._run_settings, self.layout)
        other.stored_at(self.folder, self._manifest)
        return other

    def stored_at(self, folder: Location, manifest: Manifest) -> None:
        self.folder, self._manifest, self._read = folder, manifest, {}

    def has(self, name: str) -> bool:
        return name in self._manifest["tables"]

    def files(self, name: str) -> list[Location]:
        assert self.folder
        return [self.folder / name / file for file in self._manifest["tables"][name]["files"]]

    def table(self, name: str) -> DataFrame:
        if name not in self._read:
            files, spark = self.files(name), self.spark
            with self.unchanged():
                table = read_parquet(spark, files, None)
                columns = table.columns  # only now does a Connect session look at the files
            layout = self.layout  # a table that an earlier release wrote lacks these
            later = [*layout.terms.values(), *(layout.totals[n] for n in layout.later_totals)]
            if name == "clusters" and (lacking := [own for own in later if own not in columns]):
                nulls = ["CAST(NULL AS DOUBLE)"] * len(lacking)
                table = table.selectExpr("*", *nulls).toDF(*columns, *lacking)
            self._read[name] = table
        return self._read[name]

    @contextlib.contextmanager
    def unchanged(self) -> Iterator[None]:
        """Around a read. Sail takes a file that is gone for one with no rows."""
        try:
            yield
        except Exception:
            self._check_current()
            raise
        self._check_current()

    def _check_current(self) -> None:
        if self.folder and read_manifest(self.folder)["tables"] != self._manifest["tables"]:
            raise DemError(f"{self.folder} was replaced by another result. Load it again.")

    def for_pairs(self) -> DataFrame:
        if not self.has("weights"):
            raise DemError(
                "pairs needs the patients, and this result was stored without them. Run "
                "dem.match again, or store it with `weights` on."
            )
        return self.table("weights")

    def patients(self, matched: bool) -> DataFrame:
        raise DemError(
            "This result no longer has its patients: their whole rows are never stored. Run "
            "dem.match on the input again or, if the result has `weights`, join that to the "
            "input by `id`."
        )

    def release(self) -> None:
        """Free what the session holds for this result."""
