"""Open a study's patients, wherever they are."""

from __future__ import annotations

import contextlib
import re
from collections import defaultdict
from typing import Any
from urllib.parse import unquote

import pandas as pd
from pyspark.sql import DataFrame, SparkSession

from dem_spark.engine.abilities import is_engine_failure
from dem_spark.engine.bridge import address
from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.reading.cleaning.exports import Exports
from dem_spark.reading.formats.frames import from_pandas
from dem_spark.reading.formats.parquet import ParquetFiles
from dem_spark.reading.listing import TABLE_FORMATS, InputFile, Listing
from dem_spark.reading.source import Source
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

    def open(self, spark: SparkSession) -> Source:
        def read(whole: bool) -> DataFrame:
            parts = [*self._parquet.parts(spark, whole), *self._exports.parts(spark, whole)]
            parts += [_versioned_table(spark, table) for table in self._tables]
            return stack(parts, self._study, whole)

        frame = read(False)
        details = {**self._parquet.details(), **self._exports.details()}
        return Source(
            frame,
            [{**file.record(), **details.get(file.location, {})} for file in self._listing.files],
            rows=None if self._tables else self._parquet.rows + self._exports.rows,
            files=[file.location for file in self._listing.files],
            warnings=self._listing.warnings + self._exports.warnings,
            spellings=self._exports.spellings,
            read_whole=lambda: read(True),
            locate=self._exports.locate,
        )


def open_frame(spark: SparkSession, patients: Any, study: Study) -> Source:
    if isinstance(patients, pd.DataFrame):
        frame = from_pandas(spark, patients, study)
        return Source(frame, [{"dataframe": "pandas"}], rows=len(patients))
    files = _files_behind(patients) if study.output else []
    return Source(patients, [{"dataframe": "spark"}], files=files)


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
    return Source(frame, [{"table": name}], files=_files_behind(frame) if study.output else [])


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
