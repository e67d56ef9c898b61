"""Expand a path that may hold wildcards."""

from __future__ import annotations

import re
from fnmatch import fnmatchcase

from dem_spark.errors import DemError
from dem_spark.files.faults import unless_closed
from dem_spark.files.location import Entry, Location


def is_hidden(name: str) -> bool:
    """Spark's and Office's side files, and our own unfinished results."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def expand(address: str, hidden: bool = False) -> list[Entry]:
    """What the address names. A name that exists is never taken for a pattern.

    With `hidden`, a wildcard in its last part also matches hidden names.
    """
    location = Location.of(address)
    entry = _entry(location)
    if entry:
        return [entry]
    choice = re.search(r"\{([^{}]*,[^{}]*)\}", address)
    if choice:
        before, after = address[: choice.start()], address[choice.end() :]
        words = choice[1].split(",")
        return [entry for word in words for entry in expand(before + word + after, hidden)]
    return _matches(location, hidden)


def _entry(location: Location) -> Entry | None:
    entry, below = location.entry(), []
    if entry and not entry.is_dir and not location.has_folders:
        with unless_closed():
            below = location.entries()
    if below:
        raise DemError(f"{location} is the name of both a file and a folder. Rename one of them.")
    return entry


def _matches(pattern: Location, hidden: bool = False) -> list[Entry]:
    entry = _entry(pattern)
    if entry or not re.search(r"[*?[]", pattern.path):
        return [entry] if entry else []
    matches = []
    for folder in (entry for entry in _matches(pattern.parent) if entry.is_dir):
        if pattern.name == "**":
            matches += [folder, *_folders_below(folder)]
            continue
        matches += [
            child
            for child in folder.location.entries()
            if child.location.name == pattern.name
            or (
                fnmatchcase(child.location.name, pattern.name)
                and (hidden or not is_hidden(child.location.name))
            )
        ]
    return matches


def _folders_below(folder: Entry) -> list[Entry]:
    children = [
        child
        for child in folder.location.entries()
        if child.is_dir and not is_hidden(child.location.name)
    ]
    return [below for child in children for below in (child, *_folders_below(child))]
