"""Find a snapshot of an Iceberg table, by its folder or by a metadata file."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import SparkSession

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.abilities import is_sail
from dem_spark.engine.bridge import address
from dem_spark.errors import DemError
from dem_spark.files.faults import UnreachableError
from dem_spark.files.location import Entry, Location
from dem_spark.files.temporary import temporary_folder, writing_temporary
from dem_spark.reading.versions.base import OR_THE_NEWEST, FolderVersion, Request, is_closed_to_sail
from dem_spark.reading.versions.iceberg_metadata import (
    Current,
    Metadata,
    NoCurrentRowsError,
    current_metadata,
    metadata_files,
)
from dem_spark.study.table_formats import ICEBERG
from dem_spark.study.words import listing


@dataclass(frozen=True, eq=False)
class Snapshot(FolderVersion):
    """It is read through its metadata file, which also fixes the columns.

    Columns are renamed or added without a new snapshot, and time travel would undo that.
    """

    metadata: Metadata
    # The folder's metadata files at the start, or None if the user named the file.
    listed: frozenset[Entry] | None
    _changes: dict[Entry, str | None] = field(default_factory=dict)  # what each later file told

    def record(self) -> dict[str, Any]:
        return {**super().record(), "metadata": str(self.metadata.file)}

    def warnings(self) -> list[Diagnostic]:
        names = self.metadata.reused_names(self.number)
        return [catalog.COLUMNS_RENAMED(names=listing(names))] if names else []

    def requests(self, spark: SparkSession) -> Iterator[Request]:
        metadata, folder = self.metadata, address(spark, self.folder)
        is_current = self.number == metadata.snapshot
        as_of = None if is_current else self.number
        if not is_sail(spark):
            yield Request(address(spark, metadata.file), as_of)
        # Sail looks for the data on the store of the folder that it is given.
        elif not self.is_remote and not is_closed_to_sail(spark, self.folder):
            yield Request(address(spark, _folder_with_only(metadata)), as_of)
        if not is_current or metadata.schemas.get(self.number) == metadata.schema:
            yield Request(folder, self.number)

    def change(self) -> str | None:
        if self.listed is None:
            file = self.metadata.file
            return None if file.is_file() else f"{file} was moved or removed"
        entries = metadata_files(self.folder)
        later = sorted(set(entries) - self.listed, key=lambda entry: entry.modified or 0)
        for entry in reversed(later):
            with contextlib.suppress(_UnfinishedError):
                return self._change_in(entry)
        is_there = any(entry.location == self.metadata.file for entry in entries)
        return None if is_there else f"{self.table} was moved or removed"

    def _change_in(self, entry: Entry) -> str | None:
        if entry not in self._changes:
            try:
                now = Metadata.read(entry.location)
            except UnreachableError:
                raise
            except DemError:
                raise _UnfinishedError from None
            if now.uuid != self.metadata.uuid:
                self._changes[entry] = f"{self.table} was made anew"
            else:
                self._changes[entry] = None if self.number in now.schemas else f"{self} has expired"
        return self._changes[entry]


class _UnfinishedError(Exception):
    """A commit is under way, or has failed, and its file tells nothing."""


def folder_snapshot(
    folder: Location, wanted: int | None, pointer: str | None = None
) -> Snapshot | None:
    """None if no snapshot is wanted, and the table has none."""
    entries = metadata_files(folder)
    current = current_metadata(folder, entries, pointer)
    if current.metadata.snapshot is None and wanted is None and current.is_default:
        return None
    return _snapshot(folder, current, wanted, frozenset(entries))


def file_snapshot(metadata: Metadata, wanted: int | None) -> Snapshot:
    return _snapshot(metadata.folder, Current(metadata, is_default=False), wanted, None)


def _snapshot(
    folder: Location, current: Current, wanted: int | None, listed: frozenset[Entry] | None
) -> Snapshot:
    metadata = current.metadata
    if wanted is not None and wanted not in metadata.schemas:
        raise DemError(
            f"The Iceberg table {folder} has no snapshot {wanted}: it has expired, or belongs to "
            f"another table. Choose one that {metadata.file.name} lists, {OR_THE_NEWEST}."
        )
    number = metadata.snapshot if wanted is None else wanted
    if number is None:
        raise NoCurrentRowsError(
            f"The input has no rows: {metadata.file} names no snapshot. Write the table first, or "
            "name a later metadata file."
        )
    return Snapshot(
        ICEBERG,
        str(folder),
        number,
        is_asked_for=wanted is not None,
        folder=folder,
        is_default=current.is_default and number == metadata.snapshot,
        metadata=metadata,
        listed=listed,
    )


def _folder_with_only(metadata: Metadata) -> Location:
    """Sail takes no metadata file, only a folder. The copy holds the whole paths of the data."""
    folder = temporary_folder()
    with writing_temporary():
        (folder / "metadata").make_folder()
        (folder / "metadata" / "v1.metadata.json").write(metadata.text)
    return folder
