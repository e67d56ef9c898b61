"""The large tables of a run, computed when they are asked for."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from pyspark.sql import DataFrame

from dem_spark.designs import weights
from dem_spark.engine.bridge import parquet_files, read_parquet
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.lending import Guard, lent
from dem_spark.files.location import Location
from dem_spark.files.temporary import Holding
from dem_spark.files.watching import Watch
from dem_spark.matching import fingerprint
from dem_spark.reading.clock import zone_check
from dem_spark.reading.source import Patients, Source
from dem_spark.result.stored import LargeTables
from dem_spark.totals.clusters import ClusterTotals
from dem_spark.totals.risk_sets.spans import SpanTotals, adopted
from dem_spark.totals.stage import Clusters

# Makes the clusters once more, from the source if there is one.
Recluster = Callable[[Source | None, Keeper], Clusters]


class ComputedTables(LargeTables):
    """A merge has no source, and so no patients. Once stored, the folder serves the tables.

    `release` drops the source and the clusters, and whichever is asked for then is made anew.
    """

    def __init__(
        self,
        clusters: Clusters,
        source: Source | None,
        recluster: Recluster,
        keeper: Keeper,
        holding: Holding,
    ) -> None:
        matched = clusters.matched
        super().__init__(matched.frame.sparkSession, matched.layout.study.run, matched.layout)
        self._own_holding, self._keeper, self._recluster = holding, keeper, recluster
        self._reopen = source.reopen if source else None
        self._names = clusters.names
        self._patterns = matched.patterns, matched.matched_patterns
        self._first_scan = fingerprint.of_scan(clusters.matched.sizes, self.layout.analysis)
        self._held_clusters: Clusters | None = clusters
        self._held_source = source
        self._held_whole: Patients | None = None
        self._guards: dict[Watch, Guard] = {}
        in_zone = source and source.patients.uses_zone
        self._check_zone = zone_check(self.spark) if in_zone else lambda: None

    def has(self, name: str) -> bool:
        if name == "weights":
            return self._reopen is not None and self.layout.study.report.weights
        return name in self._names

    def table(self, name: str) -> DataFrame:
        if self.folder:
            return super().table(name)
        if name != "weights":
            return self._clusters().published(name)
        return self._weights(self._source().patients)

    def finished_files(self, name: str) -> list[Location]:
        return [] if self.folder else self._clusters().files(name)

    def lend(self, name: str) -> DataFrame:
        if self.folder:
            return super().lend(name)
        if name == "weights":
            return self.for_pairs()
        with self.at_work():
            return self._lent(self.table(name), None)

    def for_pairs(self) -> DataFrame:
        if self._reopen is None or (self.folder and self.has("weights")):
            return super().for_pairs()
        with self.at_work():
            patients = self._source().patients
            with self._blamed(patients):
                return self._lent(self._weights(patients), patients)

    def patients(self, matched: bool) -> DataFrame:
        if self._reopen is None:
            return super().patients(matched)
        pick = weights.matched_rows if matched else weights.unmatched_rows
        with self.at_work():
            whole = self._whole()
            with self._blamed(whole):
                return self._lent(pick(self._weighted(whole), whole), whole)

    @contextlib.contextmanager
    def unchanged(self, patients: bool = False) -> Iterator[None]:
        if self.folder:
            with super().unchanged():
                yield
            return
        self._clusters()
        watch = self._held_source.patients.watch if self._held_source else Watch()
        if patients:
            watch.check()
            self._check_zone()
        for holding in self._holdings():
            holding.check()
        with watch.unchanged() if patients else watch.blamed():
            yield

    def confirm_weights(self, folder: Location) -> None:
        if self._first_scan.total is not None and not self.folder:
            names = self.layout.analysis.columns
            self.confirm_written(read_parquet(self.spark, parquet_files(folder), None, names))

    def confirm_written(self, weights: DataFrame) -> None:
        if self._first_scan.total is not None and not self.folder:
            patients, analysis = self._source().patients, self.layout.analysis
            self._first_scan.confirm(fingerprint.of_weights(weights, patients, analysis))

    def let_go(self) -> None:
        self._held_clusters = None
        self._keeper.let_go()

    def release(self) -> None:
        with self._one_at_a_time:
            self._held_clusters = self._held_source = self._held_whole = None
            self._guards = {}
            self._keeper.release()
            super().release()

    def _source(self) -> Source:
        assert self._reopen
        self._check_zone()  # Spark fixes the zone in a plan when it is built, and plans are kept
        if not self._held_source:
            with self._holding.in_use():
                self._held_source = self._reopen()
        return self._held_source

    def _whole(self) -> Patients:
        self._held_whole = self._held_whole or self._source().read_whole()
        return self._held_whole

    def _clusters(self) -> Clusters:
        if not self._held_clusters:
            source = self._source() if self._reopen else None
            with (source.patients.watch if source else Watch()).unchanged():
                clusters = self._recluster(source, self._keeper)
            self._first_scan.confirm(
                fingerprint.of_scan(clusters.matched.sizes, self.layout.analysis)
            )
            self._held_clusters = clusters
        return self._held_clusters

    def _weights(self, patients: Patients) -> DataFrame:
        return weights.weights_table(self._weighted(patients), patients, self.layout)

    def _weighted(self, patients: Patients) -> DataFrame:
        if self.has(SpanTotals.name):
            stored = adopted(self.table(SpanTotals.name), self.layout)
            return weights.weighted_spans(patients, self.layout, stored)
        clusters = ClusterTotals(self.layout).adopted(self.table("clusters"))
        return weights.weighted_rows(patients, self.layout, clusters, *self._patterns)

    def confirm_input(self) -> None:
        """An input that cannot be watched is scanned, and compared with the first scan."""
        if self._first_scan.total is not None:
            patients = self._source().patients
            patients.watch.check()
            self._first_scan.confirm(fingerprint.of_input(patients, self.layout.analysis))

    def _holdings(self) -> list[Holding]:
        kept = None if self.folder else self._keeper.holding
        return [self._holding, *filter(None, [kept])]

    @contextlib.contextmanager
    def _blamed(self, patients: Patients) -> Iterator[None]:
        with patients.watch.blamed(), super().unchanged():
            yield

    def _lent(self, frame: DataFrame, patients: Patients | None) -> DataFrame:
        """`patients` are those that the frame reads, if it reads any."""
        checks = [self._folder_check()]
        if patients:
            self.confirm_input()
            watch = patients.watch
            checks = [watch.check, self._check_zone, *checks]
            frame = self._guards.setdefault(watch, Guard(self.spark, watch))(frame)
        self._keeper.keep_cache_until_released()
        return lent(frame, self._holdings(), checks)
