"""A private folder that lives as long as this process."""

from __future__ import annotations

import atexit
import contextlib
import os
import shutil
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from dem_spark.errors import DemError
from dem_spark.files.location import Location

_PREFIX = "dem-spark-"
_MARK = "in-use"
_MAKING = threading.Lock()


def temporary_folder() -> Location:
    """A fresh name inside it."""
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


@lru_cache
def _root() -> Location:
    folder = tempfile.mkdtemp(prefix=_PREFIX)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if sys.platform != "win32":
        _mark_and_sweep(Path(folder))
    return Location.of(folder)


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
