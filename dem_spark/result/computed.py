"""The large tables of a run, computed when they are asked for."""

from __future__ import annotations

from functools import cached_property

from pyspark.sql import DataFrame

from dem_spark.engine.keeping import Keeper
from dem_spark.matching import naming, weights
from dem_spark.matching.stage import Clusters
from dem_spark.reading.source import Patients, Source
from dem_spark.result.stored import LargeTables


class ComputedTables(LargeTables):
    """A merge has no source, and so no patients. Once stored, the folder serves the tables."""

    def __init__(self, clusters: Clusters, keeper: Keeper, source: Source | None) -> None:
        super().__init__(clusters.frame.sparkSession, clusters.layout.study, clusters.layout)
        self._clusters, self._keeper, self._source = clusters, keeper, source

    def has(self, name: str) -> bool:
        if name == "weights":
            return self._source is not None and self.layout.study.weights
        return name in self._clusters.published()

    def table(self, name: str) -> DataFrame:
        if self.folder:
            return super().table(name)
        return self.for_pairs() if name == "weights" else self._clusters.published()[name]()

    def for_pairs(self) -> DataFrame:
        if self._source is None or (self.folder and self.has("weights")):
            return super().for_pairs()
        patients = self._source.patients
        return weights.weights_table(self._weighted(patients), patients, self.layout)

    def patients(self, matched: bool) -> DataFrame:
        if self._source is None:
            return super().patients(matched)
        pick = weights.matched_rows if matched else weights.unmatched_rows
        return pick(self._weighted(self._whole), self._whole)

    def release(self) -> None:
        self._keeper.release()

    @cached_property
    def _whole(self) -> Patients:
        assert self._source
        return self._source.read_whole()

    def _weighted(self, patients: Patients) -> DataFrame:
        clusters = naming.adopt(self.table("clusters"), self.layout)
        counts = self._clusters.patterns, self._clusters.matched_patterns
        return weights.weighted_rows(patients, self.layout, clusters, *counts)
