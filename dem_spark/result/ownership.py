"""Which files in a folder are ours: those that its manifest or a journal lists, and no others."""

from __future__ import annotations

import contextlib
import json
import re
import uuid
from collections.abc import Iterable

from dem_spark.errors import DemError
from dem_spark.files.faults import MissingError
from dem_spark.files.location import Entry, Location
from dem_spark.result.manifest import (
    LARGE_TABLES,
    MANIFEST,
    REPORT,
    NoResultError,
    listed_files,
    read_manifest,
)
from dem_spark.stats.schemas import SCHEMAS
from dem_spark.study.words import listing

OUR_NAMES = {*SCHEMAS, *LARGE_TABLES, MANIFEST, REPORT}
# How the names of a run's side files start when they lie inside the folder, and how they go on.
INSIDE = "_dem-"
STAGING, JOURNAL = "new-[0-9a-f]{32}", "unfinished(-[0-9a-f]{32})?"

_SIDE_FILE = re.compile(f"{INSIDE}({STAGING}|{JOURNAL}|lock(-[0-9a-f]{{32}})?)")
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|.*_\$folder\$")
# Release 0.1 left a marker that lists nothing. These are the names that it wrote.
_BARE_JOURNAL = INSIDE + "unfinished"
_WRITTEN = re.compile(r"report\.html|\w+/(part-[0-9]{5}[-.\w]*|\w{16}_\d+[.\w]*|empty)\.parquet")


def write_journal(folder: Location, files: Iterable[Location]) -> None:
    """Under a new name, so that a write that is cut short cannot spoil an earlier journal."""
    names = sorted(file.relative_to(folder) for file in files)
    (folder / f"{_BARE_JOURNAL}-{uuid.uuid4().hex}").write(json.dumps(names).encode())


def replaceable_files(folder: Location, overwrite: bool) -> set[Location]:
    """The files of the result that is there, whole or not. Anything else stops the run."""
    top = folder.entries()
    names = {entry.location.name for entry in top}
    content = [e for e in top if not _SIDE_FILE.fullmatch(e.location.name) and not _is_litter(e)]
    _refuse(folder, [e.location for e in content if e.location.name not in OUR_NAMES])

    listed, whole = _journaled(folder, names), False
    if MANIFEST in names:
        with contextlib.suppress(NoResultError):
            listed, whole = listed | listed_files(read_manifest(folder)), True
    below = [e for table in content if table.is_dir for e in table.location.entries(recursive=True)]
    files = {
        entry.location.relative_to(folder): entry.location
        for entry in content + below
        if not entry.is_dir and not _is_litter(entry)
    }
    if _BARE_JOURNAL in names:
        listed |= set(filter(_WRITTEN.fullmatch, files))
    _refuse(folder, [file for name, file in files.items() if name not in listed])
    if folder.has_folders:  # which a swap would remove, even if they are empty
        _refuse(folder, [e.location for e in below + ([] if listed else content) if e.is_dir])
    if whole and not overwrite:
        raise DemError(
            f"The `output` {folder} already holds a result. Set `overwrite` "
            "(--overwrite) to replace it, or choose another folder."
        )
    return set(files.values())


def _is_litter(entry: Entry) -> bool:
    return not entry.is_dir and bool(_LITTER.fullmatch(entry.location.name))


def _journaled(folder: Location, names: Iterable[str]) -> set[str]:
    listed: set[str] = set()
    for name in filter(re.compile(INSIDE + JOURNAL).fullmatch, names):
        # Nothing is touched before a journal is whole, so one that was cut short lists nothing.
        with contextlib.suppress(MissingError, ValueError, TypeError):
            listed.update(json.loads((folder / name).read()))
    return listed


def _refuse(folder: Location, foreign: list[Location]) -> None:
    if foreign:
        names = sorted(file.relative_to(folder) for file in foreign)
        raise DemError(
            f"The `output` {folder} holds files that are not part of a result, such as "
            f"{listing(names, 3)}. Not even `overwrite` replaces those: move them away, or choose "
            "another folder."
        )
