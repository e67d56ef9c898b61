"""Find a version in the log of a Delta table."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from dem_spark.engine.abilities import is_sail
from dem_spark.engine.bridge import address
from dem_spark.errors import DemError
from dem_spark.files.location import Entry, Location
from dem_spark.files.temporary import lasting_folder
from dem_spark.files.watching import SeenFile
from dem_spark.reading.versions.base import OR_THE_NEWEST, FolderVersion, Request
from dem_spark.study.table_formats import DELTA

_LOG = "_delta_log"
_COMMIT = re.compile(r"([0-9]{20})\.json")
_OF_A_VERSION = re.compile(r"([0-9]{20})\..*")
_CHECKPOINT = re.compile(r"([0-9]{20})\.checkpoint\.(.+\.)?(parquet|json)")
# Commits that only a catalog can vouch for wait in these folders.
_STAGES = ("_staged_commits", "_commits")


@dataclass(frozen=True, eq=False)
class DeltaVersion(FolderVersion):
    # A table that is made anew counts from 0 again, so the number alone does not tell it apart.
    commit: SeenFile
    identity: str  # A digest of that commit, which stays the same in a copy of the table.

    def record(self) -> dict[str, Any]:
        return {**super().record(), "identity": self.identity}

    def requests(self, spark: SparkSession) -> Iterator[Request]:
        if is_sail(spark) and not self.is_remote and self._links:
            yield Request(address(spark, self._links), self.number)
        yield Request(address(spark, self.folder), self.number)

    @cached_property
    def _links(self) -> Location | None:
        """They go with the process, since a study that starts again keeps its version."""
        return _linked(self.folder, self.number)

    def unreadable(self) -> str:
        limit = " On an object store, Sail cannot read most versions before the newest checkpoint."
        return super().unreadable() + (limit if self.is_remote else "")

    def change(self) -> str | None:
        if self.commit.change():
            return f"{self.table} was removed or made anew, or has lost version {self.number}"
        return None


def delta_version(folder: Location, wanted: int | None) -> DeltaVersion | None:
    """None if no version is wanted, and the log does not tell the newest."""
    log = (folder / _LOG).entries()
    commits, checkpoints = _numbered(log, _COMMIT), _numbered(log, _CHECKPOINT)
    versions = checkpoints | commits
    newest = max(versions, default=-1)
    is_newest_known = bool(versions) and not _has_staged_commits(log, newest)
    if wanted is None and not is_newest_known:
        return None
    number = newest if wanted is None else wanted
    # A version is built up from the first commit, or from a checkpoint.
    oldest = 0 if 0 in commits else min(checkpoints, default=newest)
    if number < oldest or number not in versions:
        held = f"versions {oldest} to {newest}" if oldest < newest else f"only version {newest}"
        raise DemError(
            f"The Delta table {folder} has no version {number}: its log holds "
            f"{held if versions else 'none'}. Choose one that it holds, {OR_THE_NEWEST}."
        )
    entry = versions[number]
    return DeltaVersion(
        DELTA,
        str(folder),
        number,
        is_asked_for=wanted is not None,
        folder=folder,
        is_default=is_newest_known and number == newest,
        commit=SeenFile(entry.location, entry.size, entry.modified),
        identity=hashlib.sha256(entry.location.read()).hexdigest()[:32],
    )


def _linked(table: Location, version: int) -> Location | None:
    """The table as links in a folder of our own, with a log that ends at the version.

    Sail starts from `_last_checkpoint`, and so fails on an earlier version. It also opens no path
    with a blank. The log's paths are relative, so links serve. None where they cannot be made.
    """
    links, log = lasting_folder(), Path(table.path, _LOG)
    try:
        Path(links.path, _LOG).mkdir(parents=True)
        for entry in Path(table.path).iterdir():
            if entry != log:
                Path(links.path, entry.name).symlink_to(entry)
        for entry in log.iterdir():
            numbered = _OF_A_VERSION.fullmatch(entry.name)
            if entry.name != "_last_checkpoint" and not (numbered and int(numbered[1]) > version):
                Path(links.path, _LOG, entry.name).symlink_to(entry)
    except OSError:
        return None
    return links


def _numbered(log: list[Entry], name: re.Pattern[str]) -> dict[int, Entry]:
    return {int(found[1]): entry for entry in log if (found := name.fullmatch(entry.location.name))}


def _has_staged_commits(log: list[Entry], after: int) -> bool:
    stages = (entry.location for entry in log if entry.location.name in _STAGES)
    staged = (number for stage in stages for number in _numbered(stage.entries(), _OF_A_VERSION))
    return any(number > after for number in staged)
