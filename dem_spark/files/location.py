"""A place for a file or folder, resolved once so that Python and Spark mean the same one."""

from __future__ import annotations

import contextlib
import os
import posixpath
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pyarrow import fs

from dem_spark.errors import DemError
from dem_spark.files import filesystems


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
        found = re.fullmatch(r"([A-Za-z][A-Za-z0-9+]+):(?://([^/]*))?(/.*)?", text, re.DOTALL)
        if not found:
            return cls("", "", os.path.realpath(os.path.expanduser(text)).replace(os.sep, "/"))
        scheme, authority, path = found[1].lower(), found[2] or "", found[3] or "/"
        if scheme == "file":
            return cls.of(path)
        if scheme == "dbfs":
            return cls.of(path if path.startswith("/Volumes/") else "/dbfs" + path)
        if scheme not in filesystems.SCHEMES:
            raise DemError(
                f"Addresses that start with {scheme}: are not supported. Use a path, or one of "
                + ", ".join(f"{known}://" for known in filesystems.SCHEMES)
                + "."
            )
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

    def holds(self, other: Location) -> bool:
        same_store = (self.scheme[:2], self.authority) == (other.scheme[:2], other.authority)
        return same_store and (other.path + "/").startswith(self.path.rstrip("/") + "/")

    def relative_to(self, folder: Location) -> str:
        return posixpath.relpath(self.path, folder.path)

    @contextlib.contextmanager
    def _access(self, verb: str) -> Iterator[tuple[Any, str]]:
        if self.scheme:
            system, prefix = filesystems.connect(self.scheme, self.authority)
        else:
            system, prefix = fs.LocalFileSystem(), ""
        try:
            yield system, _text((prefix + self.path).rstrip("/") or "/")
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else str(error)
            raise DemError(
                f"Cannot {verb} {self}: {reason}. Check the path, its permissions and the "
                "free space."
            ) from None

    def entry(self) -> Entry | None:
        with self._access("look at") as (system, path):
            return _entry(self, system.get_file_info(path))

    def exists(self) -> bool:
        return self.entry() is not None

    def is_file(self) -> bool:
        entry = self.entry()
        return entry is not None and not entry.is_dir

    def entries(self, *, recursive: bool = False) -> list[Entry]:
        """What the folder holds, by name; nothing if it does not exist."""
        with self._access("list") as (system, path):
            selector = fs.FileSelector(path, allow_not_found=True, recursive=recursive)
            found = [
                _entry(self / _native(posixpath.relpath(info.path, path)), info)
                for info in system.get_file_info(selector)
            ]
        return sorted(entry for entry in found if entry and entry.location != self)

    def open(self) -> Any:
        """A seekable binary file."""
        with self._access("read") as (system, path):
            return system.open_input_file(path) if self.scheme else open(self.path, "rb")

    def read(self) -> bytes:
        with self._access("read"), self.open() as stream:
            return bytes(stream.read())

    def write(self, data: bytes) -> None:
        """One sequential pass, which is all that a Databricks Volume allows."""
        with self._create() as stream:
            stream.write(data)

    @contextlib.contextmanager
    def _create(self) -> Iterator[Any]:
        self.parent.make_folder()
        with (
            self._access("write") as (system, path),
            system.open_output_stream(path, compression=None) as stream,
        ):
            yield stream

    def make_folder(self) -> None:
        if self.scheme in ("", "hdfs", "viewfs"):  # object stores need none
            with self._access("create") as (system, path):
                system.create_dir(path, recursive=True)

    def move_to(self, target: Location) -> None:
        """Within one store. Only a file system with folders can move a folder."""
        target.parent.make_folder()
        with target._access("write") as (_, new), self._access("move") as (system, path):
            system.move(path, new)

    def copy_to(self, target: Location) -> None:
        with self.open() as stream, target._create() as copy:
            shutil.copyfileobj(stream, copy, 8 << 20)

    def remove(self) -> None:
        entry = self.entry()
        if entry:
            with self._access("remove") as (system, path), contextlib.suppress(FileNotFoundError):
                (system.delete_dir if entry.is_dir else system.delete_file)(path)


def _entry(location: Location, info: fs.FileInfo) -> Entry | None:
    if info.type == fs.FileType.NotFound:
        return None
    return Entry(location, info.type == fs.FileType.Directory, info.size or 0, info.mtime_ns)


def _text(path: str) -> str:
    """Arrow wants UTF-8 text, also where an ASCII locale left Python with escaped bytes."""
    return path.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def _native(path: str) -> str:
    return os.fsdecode(path.encode())
