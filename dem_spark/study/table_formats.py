"""The formats of tables whose versions can be read, with their own words."""

from __future__ import annotations

from typing import NamedTuple


class TableFormat(NamedTuple):
    name: str  # as the engines and the manifest spell it
    one_table: str
    unit: str  # what it calls a version
    clearing: str  # what removes the files of old versions


DELTA = TableFormat("delta", "a Delta table", "version", "VACUUM")
ICEBERG = TableFormat("iceberg", "an Iceberg table", "snapshot", "the expiry of snapshots")
TABLE_FORMATS = {known.name: known for known in (DELTA, ICEBERG)}
