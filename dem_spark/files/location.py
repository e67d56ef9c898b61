"""A place for a file or folder, resolved once so that Python and Spark mean the same one."""

from __future__ import annotations

import io
import os
import posixpath
import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from dem_spark.errors import DemError
from dem_spark.files.clients import SERVICES
from dem_spark.files.remote import store_at
from dem_spark.files.stores import Store
from dem_spark.stopping import in_worker

T = TypeVar("T")
R = TypeVar("R")

# A password before the host, or a signed query. Only a name node has a port there.
_SECRET = re.compile(
    r"^(?!hdfs|viewfs)\w+://[^/@]*:|^\w+://[^/@]*:[^/]*@|[?&](sig|(x-\w+-)?signature)=", re.I
)


def one_spelling(address: str) -> str:
    """For telling whether two addresses are one place. Any other text stays as it is."""
    address = re.sub(r"^s3a://", "s3://", address)
    return re.sub(r"^abfss?://([^/.]*)[^/]*", r"abfss://\1", address)


class Entry(NamedTuple):
    location: Location
    is_dir: bool
    size: int
    modified: int | None


@dataclass(frozen=True, order=True)
class Location:
    scheme: str  # empty for a path that Python can open
    authority: str
    path: str

    @classmethod
    def of(cls, address: str | os.PathLike[str]) -> Location:
        if not isinstance(address, (str, os.PathLike)):
            raise DemError(f"A path is needed here, not a {type(address).__name__}.")
        text = os.fspath(address)
        parts = re.fullmatch(r"([A-Za-z][A-Za-z0-9+]+):(?://([^/]*))?(/.*)?", text, re.DOTALL)
        if not parts:
            return cls("", "", os.path.realpath(os.path.expanduser(text)).replace(os.sep, "/"))
        scheme, authority, path = parts[1].lower(), parts[2] or "", parts[3] or "/"
        if scheme == "file":
            return cls.of(path)
        if scheme == "dbfs":
            return cls.of(path if path.startswith("/Volumes/") else "/dbfs" + path)
        if scheme not in SERVICES:
            raise DemError(
                f"Addresses that start with {scheme}: are not supported. Use a path, or one of "
                + ", ".join(f"{known}://" for known in SERVICES)
                + "."
            )
        if _SECRET.search(text):
            raise DemError(
                f"The {scheme}:// address holds a password or a signature, which would end up in "
                "logs and manifests. Take it out, and give it in the store's environment variables."
            )
        if SERVICES[scheme].bucket and not authority:
            raise DemError(f"{text} names no {SERVICES[scheme].bucket}. Start it with {scheme}://.")
        return cls(scheme, authority, posixpath.normpath("/" + path.lstrip("/")))

    def __str__(self) -> str:
        return f"{self.scheme}://{self.authority}{self.path}" if self.scheme else self.path

    def __truediv__(self, name: str) -> Location:
        return replace(self, path=posixpath.normpath(posixpath.join(self.path, name)))

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def parent(self) -> Location:
        return replace(self, path=posixpath.dirname(self.path))

    @property
    def on_databricks_mount(self) -> bool:
        """Volumes and DBFS look like a disk to Python, and are an object store underneath."""
        on_databricks = "DATABRICKS_RUNTIME_VERSION" in os.environ
        return on_databricks and not self.scheme and self.path.startswith(("/Volumes/", "/dbfs/"))

    @property
    def place(self) -> str:
        return one_spelling(str(self))

    def holds(self, other: Location) -> bool:
        return (other.place + "/").startswith(self.place.rstrip("/") + "/")

    def relative_to(self, folder: Location) -> str:
        return posixpath.relpath(self.path, folder.path)

    @property
    def has_folders(self) -> bool:
        """Whether folders are real, and can be renamed. On an object store they are not."""
        return self._store.has_folders

    @property
    def _store(self) -> Store:
        return store_at(self.scheme, self.authority)

    def entry(self) -> Entry | None:
        facts = self._store.info(self.path)
        return facts and Entry(self, facts.is_dir, facts.size, facts.modified)

    def exists(self) -> bool:
        return self.entry() is not None

    def is_file(self) -> bool:
        entry = self.entry()
        return entry is not None and not entry.is_dir

    def entries(self, *, recursive: bool = False) -> list[Entry]:
        """What the folder holds, by name; nothing if it does not exist."""
        direct = [
            Entry(self / info.name, info.is_dir, info.size, info.modified)
            for info in self._store.children(self.path)
        ]
        folders = [entry.location for entry in direct if recursive and entry.is_dir]
        return sorted(direct + [e for folder in folders for e in folder.entries(recursive=True)])

    def open(self) -> Any:
        """A seekable binary file."""
        return self._store.open(self.path)

    def read(self) -> bytes:
        return self._store.read(self.path)

    def write(self, data: bytes) -> None:
        self._store.write(self.path, lambda: io.BytesIO(data))

    def make_folder(self) -> None:
        self._store.make_folder(self.path)

    def move_to(self, target: Location) -> None:
        """Within one store that has folders."""
        self._store.move(self.path, target.path)

    def copy_to(self, target: Location) -> None:
        if self._store is target._store:
            self._store.copy(self.path, target.path)
        else:
            target._store.write(target.path, self.open)

    def remove(self) -> None:
        entry = self.entry()
        if entry:
            self._store.remove(self.path, entry.is_dir)


def each(action: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Side by side, since a store takes longer to answer than to send. A failure ends the rest."""
    pool = ThreadPoolExecutor(16)
    try:
        return list(pool.map(in_worker(action), items))
    finally:
        pool.shutdown(cancel_futures=True)
