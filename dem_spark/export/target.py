"""The file that a command is told to write."""

from __future__ import annotations

import posixpath
from collections.abc import Collection, Iterable
from typing import NamedTuple

from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.files.replacing import check_free
from dem_spark.result.record import Record
from dem_spark.study.words import listing


class Target(NamedTuple):
    file: Location
    ending: str  # which gives its format
    overwrite: bool


def free_target(
    to: str, endings: Collection[str], records: Iterable[Record], overwrite: bool
) -> Target:
    """It stops unless the file may be written, and leaves the results and their inputs alone."""
    file, ending = Location.of(to), posixpath.splitext(to)[1].lower()
    if ending not in endings:
        raise DemError(f"Cannot tell the format of {file}. End its name in {listing(endings)}.")
    for record in records:
        if record.large.folder and record.large.folder.holds(file):
            raise DemError(
                f"{file} lies inside the result, which must hold only its own files. Choose a "
                "place outside it."
            )
        if any(str(file) == source.get("path") for source in record.manifest["inputs"]):
            raise DemError(
                f"{file} is the study's input, so it is not replaced. Choose another name."
            )
    check_free(file, overwrite)
    return Target(file, ending, overwrite)
