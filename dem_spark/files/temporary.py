"""Temporary files, in a private folder that lives no longer than this process."""

from __future__ import annotations

import atexit
import contextlib
import logging
import multiprocessing.util
import os
import shutil
import sys
import tempfile
import threading
import uuid
import weakref
from collections.abc import Iterator
from contextvars import ContextVar
from functools import lru_cache, partial
from pathlib import Path

from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.stopping import Undo, uninterrupted

_PREFIX = "dem-spark-"
_MARK = "in-use"
_MAKING = threading.Lock()
_REMOVALS = 3
_LOG = logging.getLogger("dem_spark")

_in_use: ContextVar[Holding | None] = ContextVar("holding", default=None)
_kept: set[Holding] = set()


class Holding:
    """A folder of files that frames read. It is removed when nothing refers to it any more."""

    def __init__(self, within: Location | None = None) -> None:
        self.folder = within / f"dem-scratch-{uuid.uuid4().hex}" if within else lasting_folder()
        self._files: set[str] = set()
        self._is_referred_to = False
        self._remove = partial(_remove, self.folder, os.getpid())
        self._on_stop = Undo(self._remove) if within else self._remove
        weakref.finalize(self, self._on_stop)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Within the block, `temporary_folder` gives names in this one."""
        before, token = self._present(), _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)
        self._files = self._files | (self._present() - before)

    def _present(self) -> set[str]:
        walk = () if self.folder.scheme else os.walk(self.folder.path)
        return {os.path.join(folder, name) for folder, _, names in walk for name in names}

    def check(self) -> None:
        if not all(map(os.path.lexists, self._files)):
            raise DemError(
                f"This result's files in {self.folder.parent} were removed, perhaps by a program "
                "that clears old temporary files. Run the study again, and `write` it to keep it."
            )

    def keep_while_referred_to(self) -> None:
        self._is_referred_to = True

    def keep_until_released(self) -> None:
        _kept.add(self)

    def let_go(self) -> bool:
        """As `release`, unless it is kept until then. Tells whether it was released."""
        if self not in _kept:
            self.release()
        return self not in _kept

    def release(self) -> None:
        _kept.discard(self)
        if not self._is_referred_to:
            self._remove()


def temporary_folder() -> Location:
    """A fresh name, which goes with the `Holding` that is in use."""
    holding = _in_use.get()
    if holding and not holding.folder.scheme:
        return holding.folder / uuid.uuid4().hex
    return lasting_folder()


def lasting_folder() -> Location:
    """A fresh name, which goes with the process."""
    with _MAKING:
        return _root() / uuid.uuid4().hex


@contextlib.contextmanager
def writing_temporary() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DemError(
            f"Cannot write to the temporary folder {tempfile.gettempdir()}, which may be full. "
            "Free some space, or set TMPDIR to a folder on a larger disk."
        ) from error


def _remove(folder: Location, owner: int) -> None:
    """Never from a forked copy of the process. A thread may still be adding a file."""
    if os.getpid() != owner:
        return
    if folder.scheme:
        with contextlib.suppress(DemError):
            folder.remove()
        return
    for _ in range(_REMOVALS):
        shutil.rmtree(folder.path, ignore_errors=True)


@lru_cache
def _root() -> Location:
    with uninterrupted(), writing_temporary():
        folder = Location.of(tempfile.mkdtemp(prefix=_PREFIX))
        _at_exit(Undo(partial(_remove, folder, os.getpid())))
    _warn_if_tmpdir_is_passed_over()
    if sys.platform != "win32":
        _mark_and_sweep(Path(folder.path))
    return folder


def _at_exit(action: Undo) -> None:
    """A forked worker of multiprocessing skips `atexit`, and runs only that library's own list."""
    atexit.register(action)
    if multiprocessing.parent_process():
        multiprocessing.util.Finalize(None, action, exitpriority=-1)


def _warn_if_tmpdir_is_passed_over() -> None:
    wanted, used = os.getenv("TMPDIR"), tempfile.gettempdir()
    if wanted and os.path.realpath(wanted) != os.path.realpath(used):
        _LOG.warning(
            "warning: Temporary files, which hold patient data, go to %s and not to TMPDIR (%s). "
            "Python passes over a folder that is missing, full or read-only, and one that is "
            "named after its start. Mend that, and start again.",
            used,
            wanted,
        )


def _mark_and_sweep(folder: Path) -> None:
    """A killed run cannot clean up, so the next one removes what no process has locked."""
    import fcntl

    with contextlib.suppress(OSError):
        fcntl.flock(os.open(folder / "starting", os.O_CREAT | os.O_WRONLY), fcntl.LOCK_EX)
        (folder / "starting").rename(folder / _MARK)
    for mark in folder.parent.glob(f"{_PREFIX}*/{_MARK}"):
        with contextlib.suppress(OSError), mark.open() as stream:
            if mark.parent != folder and mark.stat().st_uid == os.getuid():
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(mark.parent, ignore_errors=True)
