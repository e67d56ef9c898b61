"""Open a study's patients, wherever they are."""

from __future__ import annotations

import contextlib
import re
from collections import defaultdict
from typing import Any
from urllib.parse import unquote

import pandas as pd
from pyspark.sql import DataFrame, SparkSession

from dem_spark.engine.bridge import address
from dem_spark.engine.failures import is_engine_failure
from dem_spark.engine.partitions import single_if_small
from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.reading.binding import bind
from dem_spark.reading.cleaning.exports import Exports
from dem_spark.reading.formats.frames import from_pandas
from dem_spark.reading.formats.parquet import ParquetFiles
from dem_spark.reading.listing import TABLE_FORMATS, InputFile, Listing
from dem_spark.reading.source import Patients, Source
from dem_spark.reading.stacking import Part, stack
from dem_spark.study.definition import Study


class FileInput:
    """Everything that can be checked without an engine is checked on construction."""

    def __init__(self, listing: Listing, study: Study) -> None:
        kinds: dict[str, list[InputFile]] = defaultdict(list)
        for file in listing.files:
            kind = file.format if file.format == "parquet" else "export"
            kinds["table" if file.format in TABLE_FORMATS else kind].append(file)
        self._listing, self._study, self._tables = listing, study, kinds["table"]
        self._parquet = ParquetFiles(kinds["parquet"], study)
        self._exports = Exports(kinds["export"], study)

    @property
    def _rows(self) -> int | None:
        return None if self._tables else self._parquet.rows + self._exports.rows

    def open(self, spark: SparkSession) -> Source:
        def read(whole: bool) -> Patients:
            parts = [*self._parquet.parts(spark, whole), *self._exports.parts(spark, whole)]
            parts += [_versioned_table(spark, table) for table in self._tables]
            frame = single_if_small(stack(parts, self._study, whole), None if whole else self._rows)
            return bind(frame, self._study, foreign=False, whole=whole)

        patients = read(False)
        details = {**self._parquet.details(), **self._exports.details()}
        return Source(
            patients,
            lambda: read(True),
            [{**file.record(), **details.get(file.location, {})} for file in self._listing.files],
            rows=self._rows,
            files=[file.location for file in self._listing.files],
            warnings=self._listing.warnings + self._exports.warnings,
            spellings=self._exports.spellings,
            locate=self._exports.locate,
        )


def open_source(spark: SparkSession, files: FileInput, patients: Any, study: Study) -> Source:
    """`patients` is a DataFrame, a function that makes one on a session, or None."""
    if study.input:
        return files.open(spark)
    if study.table:
        return open_table(spark, study)
    return open_frame(spark, patients(spark) if callable(patients) else patients, study)


def open_frame(spark: SparkSession, patients: Any, study: Study) -> Source:
    if isinstance(patients, pd.DataFrame):
        frame = from_pandas(spark, patients, study)
        return _of_frame(frame, study, {"dataframe": "pandas"}, len(patients))
    return _of_frame(patients, study, {"dataframe": "spark"})


def open_table(spark: SparkSession, study: Study) -> Source:
    name = str(study.table)
    try:
        frame = spark.table(name)
        _ = frame.schema
    except Exception as error:
        if not is_engine_failure(error):
            raise
        reason = re.split(r"\. |\n", str(error).strip())[0][:200]
        raise DemError(
            f"Cannot open the table '{name}': {reason}. Give `table` as catalog.schema.table, "
            "on a session that has the catalog; for files, use `input`."
        ) from None
    return _of_frame(frame, study, {"table": name})


def _of_frame(
    frame: DataFrame, study: Study, record: dict[str, str], rows: int | None = None
) -> Source:
    return Source(
        bind(single_if_small(frame, rows), study, foreign=True),
        lambda: bind(frame, study, foreign=True, whole=True),
        [record],
        rows,
        _files_behind(frame) if study.output and rows is None else [],
    )


def _files_behind(frame: DataFrame) -> list[Location]:
    """As far as Spark tells, so that a result never replaces its own input."""
    with contextlib.suppress(Exception):
        return [Location.of(unquote(file)) for file in frame.inputFiles()]
    return []


def _versioned_table(spark: SparkSession, table: InputFile) -> Part:
    try:
        frame = spark.read.format(table.format).load(address(spark, table.location))
        _ = frame.schema
    except Exception as error:
        if not is_engine_failure(error):
            raise
        raise DemError(
            f"{table.location} is a {table.format.title()} table, which this session cannot open. "
            "Read as plain Parquet, it would count deleted rows. Give its catalog name as "
            f"`table`, on a session with the {table.format.title()} connector."
        ) from None
    return Part(str(table.location), frame)
