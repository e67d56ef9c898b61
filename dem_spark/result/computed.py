"""The large tables of a run, computed when they are asked for."""

from __future__ import annotations

from functools import cached_property

import pandas as pd
from pyspark.sql import DataFrame

from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import narrowed
from dem_spark.matching import naming, weights
from dem_spark.matching.binding import bind
from dem_spark.matching.cohort import Patients
from dem_spark.reading.source import Source
from dem_spark.result.stored import LargeTables
from dem_spark.study.layout import Layout, Status


class ComputedTables(LargeTables):
    """A merge has no source, and so no patients. Once stored, the folder serves the tables."""

    def __init__(
        self,
        kept: DataFrame,
        layout: Layout,
        sizes: pd.DataFrame,
        keeper: Keeper,
        source: Source | None = None,
        patients: Patients | None = None,
    ) -> None:
        super().__init__(kept.sparkSession, layout.study)
        self.layout, self.sizes = layout, sizes
        self._keeper, self._source, self._patients = keeper, source, patients
        self.inputs = source.files if source else []
        self.patterns = int(sizes.patterns[sizes.status == Status.KEPT].sum())
        self.kept = narrowed(kept, self.patterns)
        self._matched_patterns = int(sizes.patterns[sizes["round"] >= 0].sum())

    def has(self, name: str) -> bool:
        return name == "clusters" or (self._source is not None and self.layout.study.weights)

    def table(self, name: str) -> DataFrame:
        if self.folder:
            return super().table(name)
        return naming.publish(self.kept, self.layout) if name == "clusters" else self.for_pairs()

    def for_pairs(self) -> DataFrame:
        if self._patients is None or (self.folder and self.has("weights")):
            return super().for_pairs()
        return weights.weights_table(self._weighted(self._patients), self._patients, self.layout)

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
        read = self._source.read_whole
        frame = read() if read else self._source.frame
        return bind(frame, self.layout.study, foreign=not read, whole=True)

    def _weighted(self, patients: Patients) -> DataFrame:
        clusters = naming.adopt(self.table("clusters"), self.layout)
        return weights.weighted_rows(patients, self.layout, clusters, self._matched_patterns)
