"""All that a result consists of. The pipeline makes one, and `Result` is its public face."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from dem_spark.report.masking import mask
from dem_spark.report.shown import Shown
from dem_spark.result.manifest import Manifest
from dem_spark.result.stored import LargeTables
from dem_spark.study.layout import Layout


@dataclass
class Record:
    manifest: Manifest  # which gains the list of files when the result is stored
    tables: dict[str, pa.Table]  # the small ones
    layout: Layout
    large: LargeTables

    def shown(self, masked: bool = True) -> Shown:
        """What the report and the figures are made from, and without masking the card."""
        study = self.layout.study
        return mask(self.manifest, self.tables, study, study.report.min_cell if masked else 0)
