"""Folders that keep a log: not every file that lies in one belongs to its table."""

from __future__ import annotations

import contextlib
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from urllib.parse import unquote

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Address, Diagnostic
from dem_spark.errors import DemError
from dem_spark.files.faults import unless_closed
from dem_spark.files.location import Entry, Location
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.study.words import counted

_STREAM_LOG = "_spark_metadata"
_TRANSACTION = re.compile(r"-tid-(\d+)-")


class Folders:
    """Remembers what was listed, since each question to an object store is a round trip."""

    def __init__(self) -> None:
        self._listed: dict[Location, list[Entry]] = {}

    def entries(self, folder: Location) -> list[Entry]:
        if folder not in self._listed:
            self._listed[folder] = folder.entries()
        return self._listed[folder]

    def child(self, folder: Location, name: str) -> Entry | None:
        if folder not in self._listed:
            return (folder / name).entry()
        return next((e for e in self._listed[folder] if e.location.name == name), None)


def table_format(folder: Location, seen: Folders) -> str | None:
    if seen.child(folder, "_delta_log"):
        return "delta"
    if seen.child(folder, ".hoodie"):
        return "hudi"
    metadata = seen.child(folder, "metadata")
    inside = seen.entries(metadata.location) if metadata and metadata.is_dir else []
    names = [entry.location.name for entry in inside]
    iceberg = any(".metadata.json" in name or name == "version-hint.text" for name in names)
    return "iceberg" if iceberg else None


def committed(
    files: Sequence[InputFile], seen: Folders
) -> tuple[list[InputFile], list[Diagnostic]]:
    """The files without those of lost attempts, and warnings."""
    folders: dict[Location, list[InputFile]] = defaultdict(list)
    for file in files:
        folders[file.location.parent].append(file)
    versioned = cache(lambda folder: table_format(folder, seen))
    streamed, logged = cache(lambda folder: seen.child(folder, _STREAM_LOG)), cache(_stream_files)
    lost: dict[Location | None, set[Location]] = defaultdict(set)  # by their log, if they have one
    warnings: list[Diagnostic] = []
    for folder, in_folder in folders.items():
        locations = [file.location for file in in_folder]
        table = any(file.format == "parquet" for file in in_folder) and _above(folder, versioned)
        if table:
            raise DemError(
                f"{locations[0]} is part of the {str(versioned(table)).title()} table {table}. "
                "Read as plain Parquet, it would count deleted rows. Give the catalog name as "
                "`table`, or the table's whole folder as `input`."
            )
        if len(files) == 1:  # one file alone is read, as Spark reads it
            break
        if root := _above(folder, streamed):
            for location in locations:
                path = _plain(location.relative_to(root))
                if path not in logged(root, path.count("/")):
                    lost[root / _STREAM_LOG].add(location)
        else:
            lost[None].update(_uncommitted(locations, seen, warnings))
    gone = set().union(*lost.values())
    counts = {log: counted(len(left_out), "file") for log, left_out in lost.items() if left_out}
    for log, number in counts.items():
        by, path = ("the log ", str(log)) if log else ("the folder's _committed_ markers", "")
        if len(gone) == len(files):
            raise DemError(
                f"The `input` holds only {number} left out of the table by {by}{path}. Let the job "
                "that writes it finish."
            )
        warnings.append(catalog.UNCOMMITTED_FILES(files=number, by=by, log=Address(path)))
    return [file for file in files if file.location not in gone], warnings


def _above(folder: Location, test: Callable[[Location], object]) -> Location | None:
    """The nearest folder, from this one up, that passes the test."""
    with unless_closed():  # folders further up may be closed to us
        if test(folder):
            return folder
    return None if folder.parent == folder else _above(folder.parent, test)


def _stream_files(root: Location, depth: int) -> set[str]:
    """The paths below the root that Structured Streaming has committed, at this depth."""
    batches = {
        int(batch[1]): entry.location
        for entry in (root / _STREAM_LOG).entries()
        if (batch := re.fullmatch(r"([0-9]+)(\.compact)?", entry.location.name))
    }
    first = max((n for n, log in batches.items() if log.name.endswith(".compact")), default=0)
    paths: set[str] = set()
    for log in (batches[number] for number in sorted(batches) if number >= first):
        with _reading(log):
            for entry in map(json.loads, filter(None, log.read().splitlines()[1:])):
                # The log holds whole addresses, and the folder may have been copied since.
                path = "/".join(_plain(entry["path"]).split("/")[-depth - 1 :])
                (paths.discard if entry.get("action") == "delete" else paths.add)(path)
    return paths


def _plain(path: str) -> str:
    return unquote(unquote(path))  # once for the address, and once for a partition's value


def _uncommitted(
    files: list[Location], seen: Folders, warnings: list[Diagnostic]
) -> Iterator[Location]:
    """The files that Databricks' markers leave out of the table. All must lie in one folder."""
    folder, names = files[0].parent, set()
    with unless_closed():
        names = {entry.location.name for entry in seen.entries(folder)}
    markers = [name for name in sorted(names) if re.fullmatch(r"_committed_\w+", name)]
    added: set[str] = set()
    removed: set[str] = set()
    for name in markers:
        with _reading(folder / name):
            commit = json.loads((folder / name).read())
            added.update(commit["added"])
            removed.update(commit.get("removed", ()))
    unlisted = 0
    for file in files:
        job = _TRANSACTION.search(file.name)
        marked = job and names & {f"_started_{job[1]}", f"_committed_{job[1]}"}
        if file.name in removed or (marked and file.name not in added):
            yield file
        elif markers and file.name not in added:
            if not job:
                raise DemError(
                    f"{file} is in none of its folder's _committed_ markers, so it may be a lost "
                    "attempt. Move it away, or copy the table's files to a folder without markers."
                )
            unlisted += 1
    if unlisted:  # VACUUM removes old markers, and Databricks goes on reading their files
        warnings.append(
            catalog.UNMARKED_FILES(folder=Address(str(folder)), files=counted(unlisted, "file"))
        )


@contextlib.contextmanager
def _reading(log: Location) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise DemError(
            f"{log} is damaged or still being written, so it is not known which files belong to "
            "the table. Let the job finish, or export the table again."
        ) from None
