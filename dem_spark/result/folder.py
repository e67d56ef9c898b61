"""Write a result into its folder, and check the folder against the manifest when it is read."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from dem_spark.engine.bridge import is_table_file, parquet_bytes, parquet_files, write_parquet
from dem_spark.engine.machine import meanwhile
from dem_spark.errors import DemError
from dem_spark.files.faults import UnreachableError
from dem_spark.files.location import Location, each
from dem_spark.files.parquet import too_new
from dem_spark.result import migrations
from dem_spark.result.destination import Destination
from dem_spark.result.finding import readable_folder
from dem_spark.result.manifest import (
    LARGE_TABLES,
    MANIFEST,
    REPORT,
    Manifest,
    encode,
    layout_of,
    read_manifest,
)
from dem_spark.result.record import Record
from dem_spark.result.stored import LargeTables
from dem_spark.stopping import uninterrupted
from dem_spark.study.definition import RunSettings

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from dem_spark.report.page import Report
    from dem_spark.report.shown import Shown

WRITE_AGAIN = "store the result again where pyarrow is newer, with dem.load(OLD).write(NEW)"

_FILE = "part-00000.parquet"


def store(record: Record, destination: Destination) -> None:
    """Afterwards the record reads its large tables from the folder."""
    commit(record, destination, stage(record, destination))


def stage(record: Record, destination: Destination) -> Manifest:
    """Write the whole result to the staging folder."""
    staging, large, listed = destination.staging, record.large, {}
    counts = record.manifest["rows"]
    rows = {**counts, "weights": counts["read"]}
    # It is drawn while the engine writes. Started any sooner, it would hold up the first plan.
    report = cache(lambda: meanwhile(lambda: report_of(record)))
    for name in filter(large.has, LARGE_TABLES):
        with large.unchanged(patients=name == "weights"):
            if files := large.finished_files(name):
                for number, file in enumerate(files):
                    file.copy_to(staging / name / f"part-{number:05}.parquet")
            else:
                table = large.table(name)
                report()
                write_parquet(table, staging / name)
            if name == "weights":
                large.confirm_weights(staging / name)
            listed[name] = _describe_large(staging / name, rows[name])
    (staging / REPORT).write(report().result().encode("utf-8", "replace"))
    listed |= {name: _write_small(table, staging / name) for name, table in record.tables.items()}
    manifest = {**record.manifest, "tables": listed}
    (staging / MANIFEST).write(encode(manifest))
    return manifest


def commit(record: Record, destination: Destination, manifest: Manifest) -> None:
    destination.prepare()
    with uninterrupted():
        destination.commit()
        record.manifest = manifest
        record.large.stored_at(destination.folder, manifest)
    record.large.let_go()


def report_of(record: Record) -> Report:
    return _renderer()(record.shown())


def prepare_report() -> None:
    """Import Matplotlib while the engine scans. If that fails, it does so again when it counts."""
    meanwhile(_renderer)


def _renderer() -> Callable[[Shown], Report]:
    from dem_spark.report.page import render

    return render


def open_folder(path: Location, spark: SparkSession | None, run_settings: RunSettings) -> Record:
    while True:
        folder = readable_folder(path)
        manifest = read_manifest(folder)
        try:
            layout = layout_of(manifest)
            tables = migrations.migrated_tables(_read_tables(folder, manifest))
            migrated = migrations.migrated_manifest(manifest, tables)
            break
        except (KeyError, TypeError, AttributeError):
            raise DemError(
                f"The manifest of {folder} is damaged. Restore it from a copy, or run the study "
                "again."
            ) from None
        except UnreachableError:
            raise
        except DemError:
            # Files that do not fit are no damage if a run replaced them while we read.
            if readable_folder(path) == folder and read_manifest(folder) == manifest:
                raise
    large = LargeTables(spark, run_settings, layout)
    large.stored_at(folder, manifest)
    return Record(migrated, tables, layout, large, migrations.stand_ins(tables, layout))


def _write_small(table: pa.Table, folder: Location) -> dict[str, Any]:
    """Without Spark: a job for each small table would take longer than all the rest."""
    data = parquet_bytes(table)
    (folder / _FILE).write(data)
    digest = hashlib.sha256(data).hexdigest()
    return {"rows": table.num_rows, "files": {_FILE: len(data)}, "sha256": digest}


def _describe_large(folder: Location, expected_rows: int) -> dict[str, Any]:
    """Drop Spark's side files, and make sure that every row arrived."""
    files = parquet_files(folder)
    sizes = {}
    for entry in folder.entries():
        if entry.location in files:
            sizes[entry.location.name] = entry.size
        else:
            entry.location.remove()
    rows = sum(each(_row_count, files))
    if rows != expected_rows:
        raise DemError(
            f"The table '{folder.name}' has {rows:,} rows where {expected_rows:,} belong, so "
            "nothing was stored. The input changed during the run, or the executors do not share "
            "the output folder. Run again on an input that stands still."
        )
    return {"rows": rows, "files": sizes}


def _row_count(file: Location) -> int:
    with file.open() as stream:
        return int(pq.read_metadata(stream).num_rows)


def _read_tables(folder: Location, manifest: Manifest) -> dict[str, pa.Table]:
    """The small tables. Of the large ones, the files' names and sizes are checked."""
    tables = {}
    for name, listed in manifest["tables"].items():
        present = {e.location.name: e.size for e in (folder / name).entries()}
        for file, size in listed["files"].items():
            if present.get(file) != size:
                raise _not_whole(
                    folder, f"{name}/{file} {'has changed' if file in present else 'is missing'}"
                )
        for other in filter(is_table_file, present):
            if other not in listed["files"]:
                raise _not_whole(folder, f"{name}/{other} does not belong to it")
        if name not in LARGE_TABLES:
            data = (folder / name / _FILE).read()
            if hashlib.sha256(data).hexdigest() != listed["sha256"]:
                raise _not_whole(folder, f"{name}/{_FILE} has changed")
            tables[name] = _decoded(data, folder / name / _FILE)
            if tables[name].num_rows != listed["rows"]:
                raise _not_whole(folder, f"'{name}' does not have the rows that the manifest lists")
    if not (folder / REPORT).is_file():
        raise _not_whole(folder, f"{REPORT} is missing")
    return tables


def _decoded(data: bytes, file: Location) -> pa.Table:
    try:
        return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        if refusal := too_new(file, error, WRITE_AGAIN):
            raise refusal from None
        raise


def _not_whole(folder: Location, what: str) -> DemError:
    return DemError(
        f"The result {folder} is not whole: {what}. Restore the folder from a copy, or run the "
        "study again."
    )
