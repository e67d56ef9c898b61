"""Takes a stored result and the name of a table, and gives one file, whole or not at all."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa

from dem_spark.engine.failures import engine_failures
from dem_spark.export.codes import with_codes
from dem_spark.export.excel import write_excel
from dem_spark.export.plain import write_csv, write_parquet
from dem_spark.export.stata import write_stata
from dem_spark.export.tables import Request, Rows, table_of
from dem_spark.export.target import Target, free_target
from dem_spark.files.location import Location
from dem_spark.files.replacing import replacing
from dem_spark.pipeline.progress import Progress
from dem_spark.result import Result
from dem_spark.result.interface import record_of

__all__ = ["WRITERS", "Request", "export", "write_table"]

# Each writer takes the rows and a local path, and returns its warnings.
WRITERS = {".csv": write_csv, ".xlsx": write_excel, ".parquet": write_parquet, ".dta": write_stata}


class Exported(NamedTuple):
    file: Location
    rows: int
    warnings: list[str]


def export(result: Result, request: Request, to: str, overwrite: bool, quiet: bool) -> Exported:
    record, written = record_of(result), 0
    target, ending, _ = free_target(to, WRITERS, [record], overwrite)
    writer = WRITERS[ending]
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


def write_table(name: str, table: pa.Table, target: Target) -> list[str]:
    """For a table that belongs to no one result. It returns the writer's warnings."""
    with replacing(target.file, target.overwrite) as path:
        return WRITERS[target.ending](Rows(name, table.schema, iter([table]), len(table)), path)
