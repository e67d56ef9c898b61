"""The stage from top to bottom: decode the input, clean it, judge `where`, and stack the parts."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import pandas as pd
from pyspark.sql import DataFrame, SparkSession

from dem_spark.engine.partitions import single_if_small
from dem_spark.errors import raise_problems
from dem_spark.files.location import Location
from dem_spark.reading.binding import Binder
from dem_spark.reading.cleaning.exports import Exports
from dem_spark.reading.cleaning.vocabulary import Vocabulary
from dem_spark.reading.domains import joined
from dem_spark.reading.file_names import with_names
from dem_spark.reading.formats.catalog import FORMATS
from dem_spark.reading.formats.decoded import Part
from dem_spark.reading.formats.frames import from_frame, snapshot
from dem_spark.reading.formats.tables import catalog_table
from dem_spark.reading.held import is_in_memory
from dem_spark.reading.listing import Listing
from dem_spark.reading.source import Patients, Source
from dem_spark.reading.stacking import stack
from dem_spark.study.definition import Study


class FileInput:
    """Everything that can be checked without an engine is checked on construction."""

    def __init__(self, listing: Listing, study: Study) -> None:
        listing = with_names(listing, study)
        self._listing, self._study = listing, study
        self._decoded = [
            known.decode(files, study)
            for name, known in FORMATS.items()
            if (files := [file for file in listing.files if file.format == name])
        ]
        self._exports = Exports([sheet for own in self._decoded for sheet in own.sheets], study)
        if not any(own.large_sheets for own in self._decoded):
            self._exports.decide(whole=False)

    def open(self, spark: SparkSession) -> Source:
        exports, listing, study = self._exports, self._listing, self._study
        for own in self._decoded:
            exports.sheets += own.large_sheets(spark, exports.listed) if own.large_sheets else []
        vocabularies = exports.vocabularies()
        counts = [*(own.rows for own in self._decoded), *(sheet.rows for sheet in exports.sheets)]
        rows = None if None in counts else sum(filter(None, counts))

        def read(whole: bool) -> tuple[Patients, list[str]]:
            parts = [part for own in self._decoded for part in own.parts(spark, whole)]
            return _bound([*parts, *exports.parts(spark, whole)], study, vocabularies, whole, rows)

        patients, warnings = read(False)
        details = {file: facts for own in self._decoded for file, facts in own.details.items()}
        details |= {
            file.location: sheet.detected for sheet in exports.sheets for file in sheet.files
        }
        return Source(
            patients,
            lambda: read(True)[0],
            [{**file.record(), **details.get(file.location, {})} for file in listing.files],
            rows,
            [file.location for file in listing.files],
            [*listing.warnings, *exports.warnings(), *warnings],
            vocabularies,
            exports.locate,
            exports.titles(),
        )


def open_source(spark: SparkSession, files: FileInput, patients: Any, study: Study) -> Source:
    """`patients` is a DataFrame, a function that makes one on a session, or None."""
    if study.input:
        return files.open(spark)
    rows, behind, table = None, [], None
    if is_in_memory(patients):
        table = snapshot(patients)
        part = from_frame(spark, table, study, whole=False)
        kind = "pandas" if isinstance(table, pd.DataFrame) else "arrow"
        facts, rows = {"dataframe": kind}, len(table)
    else:
        frame = catalog_table(spark, study.table) if study.table else patients
        part = Part("The input", frame(spark) if callable(frame) else frame, foreign=True)
        facts = {"table": study.table} if study.table else {"dataframe": "spark"}
        behind = _files_behind(part.frame) if study.output else []

    def read_whole() -> Patients:
        whole = part if table is None else from_frame(spark, table, study, whole=True)
        return _bound([whole], study, {}, True, rows)[0]

    bound, warnings = _bound([part], study, {}, False, rows)
    return Source(bound, read_whole, [facts], rows, behind, warnings)


def _bound(
    parts: Iterable[Part],
    study: Study,
    vocabularies: dict[str, Vocabulary],
    whole: bool,
    rows: int | None,
) -> tuple[Patients, list[str]]:
    binder = Binder(study, vocabularies, whole)
    bound = [(part, binder.bind(part)) for part in parts]
    if bound[0][0].foreign:
        patients = binder.finished(bound[0][1])
    else:
        patients = binder.finished(stack([(part.origin, own) for part, own in bound]))
    raise_problems(binder.problems)
    if not whole:
        patients = replace(
            patients,
            rows=single_if_small(patients.rows, rows),
            domain=lambda key: joined(part.domain(key) for part, _ in bound),
        )
    return patients, list(dict.fromkeys(binder.warnings))


def _files_behind(frame: DataFrame) -> list[Location]:
    """As far as Spark tells, so that a result never replaces its own input."""
    with contextlib.suppress(Exception):
        return [Location.of(unquote(file)) for file in frame.inputFiles()]
    return []
