"""All that a result consists of. The pipeline makes one, and `Result` is its public face."""

from __future__ import annotations

from dataclasses import dataclass, field

import pyarrow as pa

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.report.masking import mask
from dem_spark.report.shown import Shown
from dem_spark.result.manifest import Manifest
from dem_spark.result.stored import LargeTables
from dem_spark.stats.schemas import Row
from dem_spark.study.layout import Layout


@dataclass
class Record:
    manifest: Manifest  # which gains the list of files when the result is stored
    tables: dict[str, pa.Table]  # the small ones
    layout: Layout
    large: LargeTables
    stand_ins: dict[str, list[Row]] = field(default_factory=dict)  # see migrations.py

    @property
    def diagnostics(self) -> list[Diagnostic]:
        return list(map(Diagnostic.restored, self.manifest["diagnostics"]))

    def shown(self, masked: bool = True) -> Shown:
        """What the report and the figures are made from, and without masking the card."""
        study = self.layout.study
        min_cell = study.report.min_cell if masked else 0
        return mask(self.manifest, self.tables, study, min_cell, self.stand_ins)
