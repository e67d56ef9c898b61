"""Tell whether the input is still what the first scan saw."""

from __future__ import annotations

import contextlib
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dem_spark.errors import DemError
from dem_spark.files.faults import MissingError
from dem_spark.files.location import Entry, Location, each

# Where Delta, Iceberg and Hudi keep their logs, and the names of the commits in them.
_LOGS = {
    "_delta_log": r"\d+\.json",
    "metadata": r".*\.metadata\.json(\.gz)?",
    ".hoodie": r".*commit",
    ".hoodie/timeline": r".*commit",
}
_SECOND = 10**9


class InputChangedError(DemError):
    """A later read of the patients would not see what the first one saw."""


def input_changed(what: str) -> InputChangedError:
    return InputChangedError(
        f"The input changed since it was first read: {what}. Run the study again, on an input "
        "that stands still."
    )


class SeenFile(NamedTuple):
    location: Location
    size: int
    modified: int | None

    @property
    def is_remote(self) -> bool:
        return bool(self.location.scheme)

    def change(self) -> str | None:
        try:
            now = self.location.entry()
        except MissingError:
            now = None
        if now is None or now.is_dir:
            return f"{self.location} was moved or removed"
        # A store may give the time in whole seconds for one file, and finer in a listing.
        unit = _SECOND if self.location.scheme else 1
        same_time = abs((now.modified or 0) - (self.modified or 0)) < unit
        return None if same_time and now.size == self.size else f"{self.location} was rewritten"


class SeenTable(NamedTuple):
    """A folder that keeps a log of its versions, and whose newest one each scan reads."""

    location: Location
    commits: frozenset[Entry]

    @classmethod
    def at(cls, folder: Location) -> SeenTable:
        present = {entry.location.name for entry in folder.entries()}
        commits = (
            entry
            for log, commit in _LOGS.items()
            if log.partition("/")[0] in present
            for entry in (folder / log).entries()
            if re.fullmatch(commit, entry.location.name)
        )
        return cls(folder, frozenset(commits))

    @property
    def is_remote(self) -> bool:
        return bool(self.location.scheme)

    def change(self) -> str | None:
        commits = SeenTable.at(self.location).commits
        if self.commits and not commits:
            return f"{self.location} was moved or removed"
        # Old commits are cleared away in time, which changes no row.
        same = commits <= self.commits and _newest(commits) == _newest(self.commits)
        return None if same else f"{self.location} has a new version"


def _newest(commits: Iterable[Entry]) -> Entry | None:
    return max(commits, key=lambda entry: (entry.modified or 0, entry.location), default=None)


class SeenVersion(ABC):
    """One version of a table, which each scan asks for, so that later commits do no harm."""

    @property
    def is_remote(self) -> bool:
        return False

    @abstractmethod
    def change(self) -> str | None:
        """Why the table no longer has this version, if so."""

    @abstractmethod
    def blame(self, error: Exception) -> DemError | None:
        """The error to raise for a read that failed because the version's files are gone."""


Seen = SeenFile | SeenTable | SeenVersion


class Watch:
    def __init__(self, seen: Iterable[Seen] = ()) -> None:
        self.seen = list(dict.fromkeys(seen))

    def check(self) -> None:
        remote = any(item.is_remote for item in self.seen)
        changes = (each if remote else map)(lambda item: item.change(), self.seen)
        if change := next(filter(None, changes), None):
            raise input_changed(change)

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """If the block fails and the input has changed, that is the cause to name."""
        try:
            yield
        except InputChangedError:
            raise
        except Exception as error:
            try:
                self.check()
            except InputChangedError as change:
                raise change from None
            for item in self.seen:
                if isinstance(item, SeenVersion) and (cause := item.blame(error)):
                    raise cause from None
            raise

    @contextlib.contextmanager
    def unchanged(self) -> Iterator[None]:
        """Around a read."""
        with self.blamed():
            yield
        self.check()
