"""Put a result in its place, whole or not at all.

A run writes into a folder of its own. Where folders can be renamed, that lies beside the target
and is swapped in. On an object store it lies inside the target, and its files are moved up while
there is no manifest, the new manifest last.
"""

from __future__ import annotations

import contextlib
import os
import uuid
from collections.abc import Sequence
from types import TracebackType

from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.result import locks
from dem_spark.result.manifest import LARGE_TABLES, MANIFEST, REPORT, listed_files, read_manifest
from dem_spark.stats.schemas import SCHEMAS
from dem_spark.study.words import listing

_INSIDE = "_dem-"
_UNFINISHED = _INSIDE + "unfinished"
_OUR_NAMES = {*SCHEMAS, *LARGE_TABLES, MANIFEST, REPORT}
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


class Destination:
    """On entry it checks and locks the folder; whatever is not committed by the exit is removed."""

    def __init__(self, folder: Location, overwrite: bool, inputs: Sequence[Location]) -> None:
        self.folder, self._overwrite = folder, overwrite
        self._swaps = _can_swap(folder)
        self._stem = _beside(folder, "") if self._swaps else folder / _INSIDE
        self.staging = self._side(f"new-{uuid.uuid4().hex}")
        self._created: list[Location] = []
        self.protect(inputs)

    def _side(self, name: str) -> Location:
        return self._stem.parent / (self._stem.name + name)

    def protect(self, inputs: Sequence[Location]) -> None:
        held = next((file for file in inputs if self.folder.holds(file)), None)
        if held:
            raise DemError(
                f"The `output` {self.folder} holds the input {held}, which a result would "
                "replace. Choose another folder."
            )

    def __enter__(self) -> Destination:
        if self.folder.is_file():
            raise DemError(f"The `output` {self.folder} is a file. Name a folder.")
        parent = self._stem.parent
        while not parent.scheme and not parent.exists():
            self._created.append(parent)
            parent = parent.parent
        self._stem.parent.make_folder()
        self._lock = locks.acquire(self._side("lock"), self.folder)
        try:
            if self._swaps:
                _restore(self.folder)
            self._check_replaceable()
            self._sweep()
            self.staging.make_folder()
        except BaseException:
            self._leave()
            raise
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with contextlib.suppress(DemError):
            self.staging.remove()
            if self._swaps:
                _restore(self.folder)
        self._leave()

    def _leave(self) -> None:
        self._lock.release()
        for folder in self._created:
            with contextlib.suppress(OSError):
                os.rmdir(folder.path)  # only if it is still empty

    def commit(self) -> None:
        """Of the staging folder, only a result's own names count; the rest was scratch."""
        for entry in self.staging.entries():
            if entry.location.name not in _OUR_NAMES:
                entry.location.remove()
        self._lock.confirm()
        self._check_replaceable()  # again, since a long run leaves time to save a file there
        if self._swaps:
            self._swap()
        else:
            self._move_up()
        with contextlib.suppress(DemError):  # the result stands, and the next run sweeps too
            self._sweep()

    def _swap(self) -> None:
        _flush(self.staging)
        if self.folder.exists():
            self.folder.move_to(self._side("old"))
        self.staging.move_to(self.folder)

    def _move_up(self) -> None:
        (self.folder / _UNFINISHED).write(b"A run was replacing this result. Run it again.\n")
        for name in (MANIFEST, *sorted(_OUR_NAMES)):
            (self.folder / name).remove()
        files = [
            entry.location for entry in self.staging.entries(recursive=True) if not entry.is_dir
        ]
        for file in sorted(files, key=lambda file: file.name == MANIFEST):
            file.move_to(self.folder / file.relative_to(self.staging))
        (self.folder / _UNFINISHED).remove()

    def _sweep(self) -> None:
        """Remove what killed runs left, which can hold patient data."""
        prefixes = tuple(self._stem.name + name for name in ("new-", "old"))
        for entry in self._stem.parent.entries():
            if entry.location.name.startswith(prefixes):
                entry.location.remove()

    def _check_replaceable(self) -> None:
        top = [e.location.name for e in self.folder.entries()]
        names = [name for name in top if not name.startswith(_INSIDE) and name not in _LITTER]
        foreign = [name for name in names if name not in _OUR_NAMES]
        if MANIFEST in names and not foreign:
            listed = listed_files(read_manifest(self.folder))
            foreign = [
                path
                for name in set(names) - {MANIFEST, REPORT}
                for entry in (self.folder / name).entries(recursive=True)
                if (path := entry.location.relative_to(self.folder)) not in listed
                and entry.location.name not in _LITTER
            ]
        elif _UNFINISHED not in top:
            foreign = foreign or names
        if foreign:
            raise DemError(
                f"The `output` {self.folder} holds files that are not part of a result, such as "
                f"{listing(sorted(foreign), 3)}. Not even `overwrite` replaces those: move them "
                "away, or choose another folder."
            )
        if MANIFEST in names and not self._overwrite:
            raise DemError(
                f"The `output` {self.folder} already holds a result. Set `overwrite` "
                "(--overwrite) to replace it, or choose another folder."
            )


def readable_folder(folder: Location) -> Location:
    """Where the result is. If a swap was cut between its renames, put the old result back."""
    old = _beside(folder, "old")
    if folder.exists() or not (old / MANIFEST).exists():
        return folder
    try:
        lock = locks.acquire(_beside(folder, "lock"), folder)
    except DemError:  # a live run is swapping, or we may only read
        return folder if folder.exists() else old
    try:
        _restore(folder)
    finally:
        lock.release()
    return folder


def _restore(folder: Location) -> None:
    old = _beside(folder, "old")
    if not folder.exists() and (old / MANIFEST).exists():
        old.move_to(folder)


def _beside(folder: Location, name: str) -> Location:
    return folder.parent / f".{folder.name}.dem-{name}"


def _can_swap(folder: Location) -> bool:
    if folder.scheme:
        return folder.scheme in ("hdfs", "viewfs")
    if folder.on_databricks_mount or os.path.ismount(folder.path):
        return False
    # A folder that exists may be all that we are allowed to write to, or the one we stand in.
    stuck = not os.access(folder.parent.path, os.W_OK) or folder == Location.of(".")
    return not (stuck and folder.exists())


def _flush(folder: Location) -> None:
    """So that a power cut after the swap cannot leave empty files in place of both results."""
    if not folder.scheme:
        for entry in folder.entries(recursive=True):
            with contextlib.suppress(OSError):
                descriptor = os.open(entry.location.path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)
