"""One writer for each folder. Neither kind of lock outlives a killed run for long."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import threading
import time
import uuid
from typing import Protocol

from dem_spark.errors import DemError
from dem_spark.files.faults import MissingError
from dem_spark.files.location import Location
from dem_spark.stopping import Undo, uninterrupted

LEASE_SECONDS = 12.0


class BusyError(DemError):
    """Another run holds the lock."""


class Lock(Protocol):
    release: Undo

    def confirm(self) -> None: ...


def acquire(stem: Location, folder: Location) -> Lock:
    """The lock's files have names that start with the stem's."""
    busy = BusyError(
        f"Another run is writing to {folder}. Wait for it to end, or choose another `output`."
    )
    if not stem.scheme and not stem.on_databricks_mount:
        with contextlib.suppress(ImportError, NotImplementedError), uninterrupted():
            return _FileLock(stem, busy)
    return _Lease(stem, folder, busy)


class _FileLock:
    """The operating system releases it when the process dies."""

    def __init__(self, file: Location, busy: DemError) -> None:
        import fcntl

        self._path = file.path
        while True:
            try:
                self._descriptor = os.open(self._path, os.O_CREAT | os.O_RDWR, 0o666)
            except OSError as error:
                raise DemError(
                    f"Cannot write to {file.parent}: {error.strerror}. Choose another `output`, "
                    "or check the permissions."
                ) from None
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    os.close(self._descriptor)
                    raise busy from None
                self._release()
                raise NotImplementedError from None  # some network drives have no locks
            # The last holder may have removed the file between our open and our lock.
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(self._descriptor), os.stat(self._path)):
                    self.release = Undo(self._release)
                    return
            os.close(self._descriptor)

    def confirm(self) -> None:
        """A file lock cannot be lost."""

    def _release(self) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self._path)
        os.close(self._descriptor)


class _Lease:
    """A file that its holder keeps rewriting. One that stands still belongs to a dead run.

    Each run writes its own file before it lists the others, so of two runs at least one sees
    the other. If both do, the one with the larger name gives way.
    """

    def __init__(self, stem: Location, folder: Location, busy: DemError) -> None:
        self._stem, self._folder, self._busy = stem, folder, busy
        self._file = stem.parent / f"{stem.name}-{uuid.uuid4().hex}"
        self._state = b"waiting "
        self._done = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self.release = Undo(self._release)
        try:
            with uninterrupted():
                self._file.write(self._state)
                self._heart.start()
            self._outwait_others()
        except BaseException:
            self.release()
            raise
        self._state = b"holding "

    def _beat(self) -> None:
        while not self._done.wait(LEASE_SECONDS / 8):
            with contextlib.suppress(DemError):
                if not self._file.exists():
                    return
                self._file.write(self._state + uuid.uuid4().hex.encode())

    def _others(self) -> dict[Location, bytes]:
        contents = {}
        lease = re.compile(re.escape(self._stem.name) + "-[0-9a-f]{32}")
        for entry in self._stem.parent.entries():
            if lease.fullmatch(entry.location.name) and entry.location != self._file:
                with contextlib.suppress(MissingError):  # it was released just now
                    contents[entry.location] = entry.location.read()
        return contents

    def _outwait_others(self) -> None:
        seen: dict[Location, tuple[bytes, float]] = {}
        while others := self._others():
            for other, content in others.items():
                before, since = seen.setdefault(other, (content, time.monotonic()))
                if content != before:
                    if content.startswith(b"holding") or other < self._file:
                        raise self._busy
                    seen[other] = content, time.monotonic()
                elif time.monotonic() - since > LEASE_SECONDS:
                    other.remove()
            time.sleep(LEASE_SECONDS / 24)

    def confirm(self) -> None:
        """A run that stalled for a whole lease may have been taken for dead."""
        holders = [text for text in self._others().values() if text.startswith(b"holding")]
        if holders or not self._file.exists():
            raise BusyError(
                f"Another run is writing to {self._folder}, or has taken it over while this one "
                "stood still. Run this again if its result is the one you want there."
            )

    def _release(self) -> None:
        self._done.set()
        if self._heart.ident:  # so the file was written
            self._heart.join()
            with contextlib.suppress(DemError):
                self._file.remove()
