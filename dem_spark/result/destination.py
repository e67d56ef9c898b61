"""Put a result in its place, whole or not at all.

A run writes into a folder of its own. Where folders can be renamed, that lies beside the target
and is swapped in. On an object store it lies inside the target, and its files are copied up while
there is no manifest, the new manifest last. A journal then says which files are ours.
"""

from __future__ import annotations

import contextlib
import os
import re
import uuid
from collections.abc import Sequence
from types import TracebackType

from dem_spark.errors import DemError
from dem_spark.files.faults import unless_closed
from dem_spark.files.location import Location, each
from dem_spark.result import locks
from dem_spark.result.finding import beside, restore
from dem_spark.result.manifest import MANIFEST
from dem_spark.result.ownership import (
    INSIDE,
    JOURNAL,
    OUR_NAMES,
    STAGING,
    replaceable_files,
    write_journal,
)
from dem_spark.stopping import Undo, uninterrupted


class Destination:
    """On entry it checks and locks the folder; whatever is not committed by the exit is removed."""

    def __init__(self, folder: Location, overwrite: bool, inputs: Sequence[Location]) -> None:
        self.folder, self._overwrite = folder, overwrite
        self._swaps = _can_swap(folder)
        self._stem = beside(folder, "") if self._swaps else folder / INSIDE
        self.staging = self._side(f"new-{uuid.uuid4().hex}")
        self._leftovers = (STAGING, "old") if self._swaps else (STAGING,)
        self._created: list[Location] = []
        self.protect(inputs)

    def _side(self, name: str) -> Location:
        return self._stem.parent / (self._stem.name + name)

    def _replaceable(self) -> set[Location]:
        return replaceable_files(self.folder, self._overwrite)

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
        if not self.folder.has_folders:
            _check_above(self.folder)
        if not self._swaps:
            names = [entry.location.name for entry in self.folder.entries()]
            if not any(name.startswith(INSIDE) for name in names):
                self._replaceable()  # so that not even a lock is put among other people's files
        self._leaving = contextlib.ExitStack()
        try:
            self._leaving.callback(Undo(self._remove_created))
            self._create_parents()
            self._lock = locks.acquire(self._side("lock"), self.folder)
            self._leaving.callback(self._lock.release)
            self._leaving.callback(Undo(self._remove_staging))
            if self._swaps:
                restore(self.folder)
            self._replaceable()
            self._sweep(*self._leftovers)
            self.staging.make_folder()
        except BaseException:
            self._leave()
            raise
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._leave()

    def _leave(self) -> None:
        with uninterrupted():
            self._leaving.close()

    def _create_parents(self) -> None:
        parent = self._stem.parent
        while not parent.scheme and not parent.exists():
            self._created.append(parent)
            parent = parent.parent
        self._stem.parent.make_folder()

    def _remove_staging(self) -> None:
        with contextlib.suppress(DemError):
            self.staging.remove()
            if self._swaps:
                restore(self.folder)

    def _remove_created(self) -> None:
        for folder in self._created:
            with contextlib.suppress(OSError):
                os.rmdir(folder.path)  # only if it is still empty

    def prepare(self) -> None:
        """Of the staging folder, only a result's own names count; the rest was scratch."""
        for entry in self.staging.entries():
            if entry.location.name not in OUR_NAMES:
                entry.location.remove()
        if self._swaps:
            _flush(self.staging)

    def commit(self) -> None:
        """After `prepare`. It is the one step that a stop must wait for."""
        self._lock.confirm()
        old = self._replaceable()  # again, since a long run leaves time to save a file there
        if self._swaps:
            self._swap()
        else:
            try:
                self._move_up(old)
            except DemError:
                self._lock.confirm()  # a run that took over has removed our files
                raise
        with contextlib.suppress(DemError):  # the result stands, and the next run sweeps too
            self._sweep(*self._leftovers, JOURNAL)

    def _swap(self) -> None:
        if self.folder.exists():
            self.folder.move_to(self._side("old"))
        self.staging.move_to(self.folder)

    def _move_up(self, old: set[Location]) -> None:
        """Of the files in the folder, `old` are ours. There is no manifest until all are new."""
        staged = [e.location for e in self.staging.entries(recursive=True) if not e.is_dir]
        new = {self.folder / file.relative_to(self.staging): file for file in staged}
        write_journal(self.folder, old | set(new))

        def place(target: Location) -> None:
            (new[target].move_to if target.has_folders else new[target].copy_to)(target)

        manifest = self.folder / MANIFEST
        self._lock.confirm()
        manifest.remove()
        # If we stall and another run takes over, a late copy only fails, but a late removal harms.
        each(Location.remove, old - ({manifest} if manifest.has_folders else set(new)))
        for table in {file.parent for file in old} - {file.parent for file in new}:
            if not table.entries():
                table.remove()
        each(place, set(new) - {manifest})
        self._lock.confirm()
        place(manifest)

    def _sweep(self, *kinds: str) -> None:
        """Remove what this run or killed ones left, which can hold patient data."""
        ours = re.compile(f"{re.escape(self._stem.name)}({'|'.join(kinds)})")
        for entry in self._stem.parent.entries():
            if ours.fullmatch(entry.location.name):
                entry.location.remove()


def _check_above(folder: Location) -> None:
    """An object store would let a file's name become a folder's too."""
    above, entry = folder, None
    while not entry and (above := above.parent).name:
        with unless_closed():
            entry = above.entry()
    if entry and entry.size and not entry.is_dir:
        raise DemError(f"The `output` {folder} lies below the file {above}. Choose another folder.")


def _can_swap(folder: Location) -> bool:
    if folder.scheme:
        return folder.has_folders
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
