"""Takes a stored result and the name of a table, and gives one file, whole or not at all."""

from __future__ import annotations

import posixpath
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa

from dem_spark.engine.failures import engine_failures
from dem_spark.errors import DemError
from dem_spark.export.codes import with_codes
from dem_spark.export.excel import write_excel
from dem_spark.export.plain import write_csv, write_parquet
from dem_spark.export.stata import write_stata
from dem_spark.export.tables import Request, table_of
from dem_spark.files.location import Location
from dem_spark.files.replacing import check_free, replacing
from dem_spark.pipeline.progress import Progress
from dem_spark.result import Result
from dem_spark.result.interface import record_of
from dem_spark.study.words import listing

__all__ = ["Request", "export"]

# Each writer takes the rows and a local path, and returns its warnings.
WRITERS = {".csv": write_csv, ".xlsx": write_excel, ".parquet": write_parquet, ".dta": write_stata}


class Exported(NamedTuple):
    file: Location
    rows: int
    warnings: list[str]


def export(result: Result, request: Request, to: str, overwrite: bool, quiet: bool) -> Exported:
    target, record, written = Location.of(to), record_of(result), 0
    writer = WRITERS.get(posixpath.splitext(to)[1].lower())
    if not writer:
        raise DemError(f"Cannot tell the format of {target}. End its name in {listing(WRITERS)}.")
    if record.large.folder and record.large.folder.holds(target):
        raise DemError(
            f"{target} lies inside the result, which must hold only its own files. Choose a place "
            "outside it."
        )
    if any(str(target) == file.get("path") for file in record.manifest["inputs"]):
        raise DemError(
            f"{target} is the study's input, so it is not replaced. Choose another name."
        )
    check_free(target, overwrite)
    with Progress(quiet, ("reading", "writing")) as progress, engine_failures():
        rows = table_of(result, request)
        rows, warnings = with_codes(rows, record) if request.codes else (rows, [])

        def reached(number: int) -> None:
            total = "" if rows.total is None else f" of {rows.total:,}"
            progress.stage("writing", f", {number:,}{total} rows")

        def counted(batches: Iterator[pa.Table]) -> Iterator[pa.Table]:
            nonlocal written
            for batch in batches:
                reached(written)
                yield batch
                written += len(batch)

        with replacing(target, overwrite) as path, record.large.unchanged():
            warnings += writer(rows._replace(batches=counted(rows.batches), reached=reached), path)
    return Exported(target, written, warnings)
