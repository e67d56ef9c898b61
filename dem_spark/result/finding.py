"""Find a result, also while it is swapped for a new one, or after a swap that was cut short."""

from __future__ import annotations

from dem_spark.errors import DemError
from dem_spark.files.globs import expand, is_hidden
from dem_spark.files.location import Location
from dem_spark.result import locks
from dem_spark.result.manifest import MANIFEST

_BESIDE = ".dem-"


def beside(folder: Location, name: str) -> Location:
    return folder.parent / f".{folder.name}{_BESIDE}{name}"


def restore(folder: Location) -> None:
    """If a swap was cut between its renames, put the old result back."""
    old = beside(folder, "old")
    if not folder.exists() and (old / MANIFEST).exists():
        old.move_to(folder)


def readable_folder(folder: Location) -> Location:
    old = beside(folder, "old")
    if not folder.has_folders or folder.exists() or not (old / MANIFEST).exists():
        return folder
    try:
        lock = locks.acquire(beside(folder, "lock"), folder)
    except DemError:  # a live run is swapping, or we may only read
        return folder if folder.exists() else old
    try:
        restore(folder)
    finally:
        lock.release()
    return folder


def result_folders(pattern: Location) -> list[Location]:
    """The folders that a glob names. One that has stepped aside for a swap is not left out."""
    folders = [entry.location for entry in expand(str(pattern)) if entry.is_dir]
    if not pattern.has_folders:  # where a failed run leaves a marker, and no folder
        return [folder for folder in folders if _holds_a_file(folder)]
    for entry in expand(str(beside(pattern, "old")), hidden=True):
        name = entry.location.name[1:].removesuffix(_BESIDE + "old")
        folders += [] if is_hidden(name) else [entry.location.parent / name]
    return list(dict.fromkeys(folders))


def _holds_a_file(folder: Location) -> bool:
    entries = folder.entries()
    files = (entry for entry in entries if not entry.is_dir)
    return any(files) or any(_holds_a_file(entry.location) for entry in entries)
