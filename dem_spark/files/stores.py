"""What is done to files, as it is done on a disk. Paths are absolute, within the bucket."""

from __future__ import annotations

import contextlib
import os
import posixpath
import shutil
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from pyarrow import fs

from dem_spark.errors import DemError
from dem_spark.files.faults import MissingError

T = TypeVar("T")

CHUNK = 1 << 20


class Info(NamedTuple):
    name: str
    is_dir: bool
    size: int = 0
    modified: int | None = None


class Store:
    """The disk."""

    has_folders = True  # which exist when empty, and can be renamed
    _prefix = ""

    @property
    def _system(self) -> Any:
        return fs.LocalFileSystem()

    def _key(self, path: str) -> str:
        """Arrow wants UTF-8 text, also where an ASCII locale left Python with escaped bytes."""
        key = (self._prefix + path).rstrip("/") or "/"
        return key.encode("utf-8", "surrogateescape").decode("utf-8", "replace")

    def _do(self, verb: str, path: str, action: Callable[[str], T]) -> T:
        try:
            return action(self._key(path))
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else str(error)
            raise (MissingError if isinstance(error, FileNotFoundError) else DemError)(
                f"Cannot {verb} {path}: {reason}. Check the path, its permissions and the "
                "free space."
            ) from None

    def info(self, path: str) -> Info | None:
        file_info = self._do("look at", path, lambda key: self._system.get_file_info(key))
        return (
            None
            if file_info.type == fs.FileType.NotFound
            else info_of(file_info.base_name, file_info)
        )

    def children(self, path: str) -> list[Info]:
        try:
            return [info_of(name, file_info) for name, file_info in self._listed(path, False)]
        except MissingError:
            if not self.has_folders:
                raise
            return []  # Arrow excuses a missing folder only if it is still missing a moment later

    def _listed(self, path: str, recursive: bool) -> list[tuple[str, fs.FileInfo]]:
        listed = self._do("list", path, lambda key: self._select(key, recursive))
        return [
            (self._below(self._key(path), file_info.path), file_info)
            for file_info in listed
            if file_info.type != fs.FileType.NotFound
        ]

    def _select(self, key: str, recursive: bool) -> list[fs.FileInfo]:
        return list(self._system.get_file_info(fs.FileSelector(key, True, recursive)))

    def _below(self, folder: str, key: str) -> str:
        return posixpath.basename(key)

    def open(self, path: str) -> Any:
        return self._do("read", path, lambda key: open(path, "rb"))

    def read(self, path: str) -> bytes:
        with self.open(path) as stream:
            return bytes(self._do("read", path, lambda key: stream.read()))

    def write(self, path: str, content: Callable[[], Any]) -> None:
        """One sequential pass, which is all that a Databricks Volume allows."""

        def attempt(key: str) -> None:
            with content() as source, self._system.open_output_stream(key, compression=None) as to:
                shutil.copyfileobj(source, to, 8 * CHUNK)

        self.make_folder(posixpath.dirname(path))
        self._do("write", path, attempt)

    def copy(self, path: str, target: str) -> None:
        self.write(target, lambda: self.open(path))

    def make_folder(self, path: str) -> None:
        if self.has_folders:
            self._do("create", path, lambda key: self._system.create_dir(key, recursive=True))

    def move(self, path: str, target: str) -> None:
        self.make_folder(posixpath.dirname(target))
        self._do("move", path, lambda key: self._system.move(key, self._key(target)))

    def remove(self, path: str, is_dir: bool) -> None:
        with contextlib.suppress(MissingError):
            self._do("remove", path, lambda key: self._delete(key, is_dir))

    def _delete(self, key: str, is_dir: bool) -> None:
        (self._system.delete_dir if is_dir else self._system.delete_file)(key)


def info_of(name: str, file_info: fs.FileInfo) -> Info:
    is_dir = file_info.type == fs.FileType.Directory
    return Info(os.fsdecode(name.encode()), is_dir, file_info.size or 0, file_info.mtime_ns)
