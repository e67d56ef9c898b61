"""Where an export may not go."""

from __future__ import annotations

from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.files.replacing import check_free
from dem_spark.result.record import Record


def check_target(target: Location, overwrite: bool, record: Record) -> None:
    if record.large.folder and record.large.folder.holds(target):
        raise DemError(
            f"{target} lies inside the result, which must hold only its own files. Choose a place "
            "outside it."
        )
    if any(str(target) == own.get("path") for own in record.manifest["inputs"]):
        raise DemError(
            f"{target} is the study's input, so it is not replaced. Choose another name."
        )
    check_free(target, overwrite)
