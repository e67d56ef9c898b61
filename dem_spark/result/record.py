"""All that a result consists of. The pipeline makes one, and `Result` is its public face."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from dem_spark.report.content import Content
from dem_spark.result.manifest import Manifest
from dem_spark.result.stored import LargeTables
from dem_spark.study.layout import Layout


@dataclass
class Record:
    manifest: Manifest  # which gains the list of files when the result is stored
    tables: dict[str, pa.Table]  # the small ones
    layout: Layout
    large: LargeTables

    def content(self) -> Content:
        """What the card and the report are made from."""
        return Content(self.manifest, self.tables, self.layout.study)
