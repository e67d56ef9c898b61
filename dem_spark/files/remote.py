"""Where stores across a network differ from the disk, and which store an address has."""

from __future__ import annotations

import contextlib
import io
import posixpath
import shutil
import tempfile
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from pyarrow import fs

from dem_spark.errors import DemError
from dem_spark.files import clients
from dem_spark.files.faults import (
    CLIENT_ERRORS,
    Cause,
    MissingError,
    UnreachableError,
    cause_of,
    code_of,
    is_unfinished_answer,
    promptly,
    retried,
)
from dem_spark.files.stores import CHUNK, Info, Store, info_of

T = TypeVar("T")

_TRUSTED_SECONDS = 30.0
_COPIED_BYTES = 4 << 30  # S3 copies no more than 5 GB in one request


def store_at(scheme: str, authority: str) -> Store:
    return _store(scheme, authority, clients.variables() if scheme else ())


@lru_cache
def _store(scheme: str, authority: str, variables: object) -> Store:
    if not scheme:
        return Store()
    service = clients.SERVICES[scheme]
    kinds = {clients.HDFS: Remote, clients.GOOGLE: GoogleBucket, clients.AZURE: AzureContainer}
    kind = kinds.get(service, Bucket)
    return kind(f"{scheme}://{authority}", service, service.client(scheme, authority))


class Remote(Store):
    """A store across a network. As it stands, HDFS."""

    def __init__(self, root: str, service: clients.Service, client: clients.Client) -> None:
        self._root, self._service, self._client = root, service, client
        self._prefix = client.bucket
        self._answered = float("-inf")
        self._made: Any = None

    @property
    def _system(self) -> Any:
        try:
            self._made = self._made or self._client.make()
            return self._made
        except (AttributeError, ImportError, TypeError):
            raise DemError(
                f"This pyarrow is too old for {self._root} with these settings, or was built "
                f"without {self._service.name}. Upgrade it: pip install --upgrade pyarrow."
            ) from None

    def _do(self, verb: str, path: str, action: Callable[[str], T]) -> T:
        try:
            # A listing or a copy may rightly take long, so only a greeting has a time limit.
            if time.monotonic() - self._answered > _TRUSTED_SECONDS:
                self._greet(verb, path)
            answer = retried(lambda: action(self._key(path)))
        except CLIENT_ERRORS as error:
            raise self._explained(verb, path, error) from None
        self._answered = time.monotonic()
        return answer

    def _greet(self, verb: str, path: str) -> None:
        try:
            root = promptly(lambda: retried(lambda: self._system.get_file_info(self._key("/"))))
        except CLIENT_ERRORS as error:
            if cause_of(error) == Cause.REFUSED:  # we may have rights further down
                return
            if cause_of(error) != Cause.MISSING:
                raise
            root = None
        if self._service.bucket and (root is None or root.type == fs.FileType.NotFound):
            raise DemError(
                f"Cannot {verb} {self._root}{path}: {self._name} has no {self._service.bucket} "
                f"'{self._prefix}'. Check its name, or create it."
            )

    @property
    def _name(self) -> str:
        endpoint = self._client.endpoint
        return self._service.name + (f" at {endpoint}" if endpoint else "")

    def _explained(self, verb: str, path: str, error: BaseException) -> DemError:
        cause, start = cause_of(error), f"Cannot {verb} {self._root}{path}: {self._name}"
        code = f" ({code_of(error)})" if code_of(error) else ""
        if cause == Cause.MISSING:
            return MissingError(f"{start} does not have it{code}. Check the path.")
        # Arrow reports an archived object now as a refusal, and now as a failure.
        archived = " If the file is archived, restore it first." if verb == "read" else ""
        login, network = self._service.login + archived, self._service.network + archived
        if cause == Cause.REFUSED:
            return DemError(f"{start} refused the login, or it lacks this right{code}. {login}")
        if cause == Cause.REJECTED:
            return DemError(f"{start} rejected the request{code}. Check the address. {login}")
        self._answered = float("-inf")
        return UnreachableError(f"{start} cannot be reached, or keeps failing{code}. {network}")

    def open(self, path: str) -> Any:
        def sized(key: str) -> tuple[Any, int]:
            file = self._system.open_input_file(key)
            if file.closed:  # which is how Google's client tells of a failed download
                raise OSError("there was no answer")
            return file, file.size()

        def part(start: int, length: int) -> bytes:
            data = b"" if file.closed else file.read_at(length, start)
            if len(data) != length:
                raise OSError("the answer was cut short")
            return bytes(data)

        file, size = self._do("read", path, sized)
        ranges = _Ranges(size, lambda *span: self._do("read", path, lambda key: part(*span)))
        return io.BufferedReader(ranges, CHUNK)

    def read(self, path: str) -> bytes:
        """In one try, since the file may be replaced between two."""
        held = io.BytesIO()
        self._download(path, held)
        return held.getvalue()

    def _download(self, path: str, to: Any) -> None:
        def attempt(key: str) -> None:
            to.seek(0)
            to.truncate()
            with self._system.open_input_stream(key, compression=None) as stream:
                shutil.copyfileobj(stream, to, 8 * CHUNK)

        self._do("read", path, attempt)


class Bucket(Remote):
    """An object store, where a folder is only the start of some names."""

    has_folders = False

    def info(self, path: str) -> Info | None:
        if path == "/":  # which takes a right of its own on Google's store
            return self._do("look at", path, lambda key: Info("", True))
        entry = super().info(path)
        is_marker = entry and not entry.is_dir and not entry.size and self.children(path)
        return Info(posixpath.basename(path), True) if is_marker else entry

    def children(self, path: str) -> list[Info]:
        listed = self._children(path)
        if any(info.name in ("", ".", "..") for info in listed):
            raise DemError(
                f"{self._root}{path} holds objects whose names go on with a second slash, ./ or "
                "../, so they cannot be read as files. Rename them."
            )
        folders = {info.name for info in listed if info.is_dir}
        # Some programs mark a folder with an empty object of its name.
        return [info for info in listed if info.is_dir or info.size or info.name not in folders]

    def write(self, path: str, content: Callable[[], Any]) -> None:
        try:
            super().write(path, content)
        except MissingError:  # an upload that broke off may be forgotten, and must start anew
            super().write(path, content)

    def _children(self, path: str) -> list[Info]:
        return super().children(path)

    def _below(self, folder: str, key: str) -> str:
        return key[len(folder) + 1 :]

    def copy(self, path: str, target: str) -> None:
        """On the server."""
        entry = self.info(path)
        if entry and entry.size > _COPIED_BYTES:
            super().copy(path, target)
        else:
            self._do("copy", path, lambda key: self._system.copy_file(key, self._key(target)))


class GoogleBucket(Bucket):
    def _children(self, path: str) -> list[Info]:
        """Unless it is recursive, Arrow's listing leaves out the folders that have no marker."""
        children = set()
        for below, info in self._listed(path, True):
            name, slash, _ = below.partition("/")
            children.add(Info(name, True) if slash or not info.is_file else info_of(name, info))
        return list(children)

    def open(self, path: str) -> Any:
        if not self._client.endpoint:
            return super().open(path)
        # Arrow seeks with a second request, and an emulator may serve only one at a time.
        copy = tempfile.SpooledTemporaryFile(16 * CHUNK)  # noqa: SIM115
        self._download(path, copy)
        size = copy.tell()

        def part(start: int, length: int) -> bytes:
            copy.seek(start)
            return copy.read(length)

        return io.BufferedReader(_Ranges(size, part), CHUNK)


class AzureContainer(Bucket):
    """Arrow's client misses the end of a listing if that end falls across its buffer of 4 KiB.

    It then waits until the connection ends. The same request would fail in the same way, so the
    next one must get an answer of another length.
    """

    def _select(self, key: str, recursive: bool) -> list[fs.FileInfo]:
        try:
            return super()._select(key, recursive)
        except OSError as error:
            if self._client.make_paged and is_unfinished_answer(error):
                with contextlib.suppress(*CLIENT_ERRORS):  # the first error is the one to report
                    selector = fs.FileSelector(key, True, recursive)
                    return list(self._client.make_paged().get_file_info(selector))
            raise

    def _delete(self, key: str, is_dir: bool) -> None:
        """Arrow lists a folder to delete it, and there it chooses the page size itself."""
        try:
            super()._delete(key, is_dir)
        except OSError as error:
            if not (is_dir and is_unfinished_answer(error)):
                raise
            for below in self._select(key, True):
                if below.is_file:
                    super()._delete(below.path, False)
            super()._delete(key, True)


class _Ranges(io.RawIOBase):
    """A file that is fetched in parts, as it is read."""

    def __init__(self, size: int, part: Callable[[int, int], bytes]) -> None:
        self._size, self._part, self._position = size, part, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = (0, self._position, self._size)[whence] + offset
        return self._position

    def readall(self) -> bytes:
        return self.read(max(0, self._size - self._position)) or b""

    def readinto(self, buffer: Any) -> int:
        length = min(len(buffer), self._size - self._position)
        if length <= 0:
            return 0
        buffer[:length] = self._part(self._position, length)
        self._position += length
        return length
