"""The stage from top to bottom: decode the input, clean it, judge `where`, and stack the parts."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import unquote

import pandas as pd
from pyspark.sql import DataFrame, SparkSession

from dem_spark.checks.diagnostic import Diagnostic, distinct
from dem_spark.engine.failures import sail_failed_on_parquet
from dem_spark.engine.kinds import kind_of
from dem_spark.engine.partitions import single_if_small
from dem_spark.errors import raise_problems
from dem_spark.files.location import Location
from dem_spark.files.watching import Watch
from dem_spark.reading import glances
from dem_spark.reading.binding import Binder, type_problems
from dem_spark.reading.cleaning.exports import Exports
from dem_spark.reading.cleaning.vocabulary import Vocabulary
from dem_spark.reading.clock import uses_zone
from dem_spark.reading.domains import joined
from dem_spark.reading.file_names import with_names
from dem_spark.reading.formats.catalog import FORMATS
from dem_spark.reading.formats.categories import joined_by_column
from dem_spark.reading.formats.decoded import Part
from dem_spark.reading.formats.frames import frame_orders, from_frame, snapshot
from dem_spark.reading.formats.input_file import watch_over
from dem_spark.reading.formats.parquet import read_through
from dem_spark.reading.formats.tables import CatalogTable
from dem_spark.reading.glances import Glance, Sizes
from dem_spark.reading.held import is_in_memory
from dem_spark.reading.listing import Listing
from dem_spark.reading.source import Patients, Source
from dem_spark.reading.stacking import as_booleans, stack
from dem_spark.reading.versions.base import Version
from dem_spark.study.definition import Study
from dem_spark.study.words import positions


class FileInput:
    """Everything that can be checked without an engine is checked on construction."""

    def __init__(self, listing: Listing, study: Study) -> None:
        self._listed, self._study = listing, study
        self._listing = listing = with_names(listing, study)
        self._watch = watch_over(listing.files)
        with self._watch.blamed():
            self._decoded = [
                known.decode(files, study)
                for name, known in FORMATS.items()
                if (files := [file for file in listing.files if file.format == name])
            ]
            self._exports = Exports([s for decoded in self._decoded for s in decoded.sheets], study)
            if not any(decoded.large_sheets for decoded in self._decoded):
                self._exports.decide(whole=False)

    def open(self, spark: SparkSession) -> Source:
        with self._watch.unchanged():
            return self._opened(spark)

    def _opened(self, spark: SparkSession) -> Source:
        exports, listing, study = self._exports, self._listing, self._study
        counts: list[int | None] = []
        details: dict[Location, dict[str, Any]] = {}
        for decoded in self._decoded:
            counts.append(decoded.rows)
            details |= decoded.details
            if decoded.large_sheets:
                exports.sheets += decoded.large_sheets(spark, exports.listed)
        vocabularies = exports.vocabularies()
        counts += [sheet.rows for sheet in exports.sheets]
        rows = None if None in counts else sum(filter(None, counts))

        def read(whole: bool) -> tuple[Patients, list[Diagnostic]]:
            parts = [part for decoded in self._decoded for part in decoded.parts(spark, whole)]
            return _bound([*parts, *exports.parts(spark, whole)], study, vocabularies, whole, rows)

        patients, warnings = read(False)
        details |= {
            file.location: sheet.detected for sheet in exports.sheets for file in sheet.files
        }
        return Source(
            patients,
            lambda: read(True)[0],
            partial(_reopened, spark, self._listed, study),
            [{**file.record(), **details.get(file.location, {})} for file in listing.files],
            rows,
            [file.location for file in listing.files],
            [*listing.warnings, *exports.warnings(), *warnings],
            vocabularies,
            exports.locate,
            exports.titles(),
            # A table's watch lets commits pass, so the rows must show that the engine ignored them.
            may_change_unseen=any(file.version for file in listing.files),
            orders=joined_by_column([decoded.orders for decoded in self._decoded]),
            glances=partial(self._glances, spark, vocabularies),
        )

    def _glances(
        self, spark: SparkSession, vocabularies: dict[str, Vocabulary], sizes: Sizes
    ) -> Iterator[Glance]:
        study = self._study
        names, sheets = glances.of_sheets(self._exports.sheets, study)
        if names:
            some = Exports(sheets, study)
            parts = some.parts(spark, whole=True)
            yield Glance(names, _bound(parts, study, some.vocabularies(), True, None)[0])
        for decoded in self._decoded:
            names, typed = decoded.glanced(spark, sizes) if decoded.glanced else ([], ())
            if names:
                yield Glance(names, _bound(typed, study, vocabularies, True, None)[0])


@contextlib.contextmanager
def blaming_damage(listing: Listing) -> Iterator[None]:
    """Name a damaged Parquet file, which Sail does not. Spark would only fail on it too."""
    try:
        yield
    except Exception as error:
        for file in listing.files if sail_failed_on_parquet(error) else ():
            if file.format == "parquet":
                read_through(file.location)
        raise


def _reopened(spark: SparkSession, listing: Listing, study: Study) -> Source:
    return FileInput(listing, study).open(spark)


def open_source(spark: SparkSession, files: FileInput, patients: Any, study: Study) -> Source:
    """`patients` is a DataFrame, a function that makes one, a `CatalogTable`, or None."""
    if study.input.paths:
        return files.open(spark)
    if is_in_memory(patients):
        return _from_memory(spark, snapshot(patients), study)
    if isinstance(patients, CatalogTable):
        frame, version = patients.open(spark)
        return _from_session(frame, study, may_change=True, version=version)
    if callable(patients):  # the demo gives a function, whose rows are the same each time
        return _from_session(patients(spark), study, may_change=False)
    return _from_session(patients, study, may_change=True)


def _from_memory(spark: SparkSession, table: Any, study: Study) -> Source:
    def read(whole: bool) -> tuple[Patients, list[Diagnostic]]:
        return _bound([from_frame(spark, table, study, whole)], study, {}, whole, len(table))

    patients, warnings = read(False)
    return Source(
        patients,
        lambda: read(True)[0],
        partial(_from_memory, spark, table, study),
        [{"dataframe": "pandas" if isinstance(table, pd.DataFrame) else "arrow"}],
        len(table),
        warnings=warnings,
        orders=frame_orders(table, study),
        glances=partial(_glances_at_table, spark, table, study),
    )


def _glances_at_table(
    spark: SparkSession, table: Any, study: Study, sizes: Sizes
) -> Iterator[Glance]:
    names, some = glances.of_table(table, study)
    if names:
        part = from_frame(spark, some, glances.with_columns(study, names), whole=False)
        yield Glance(names, _bound([part], study, {}, True, None)[0])


def _from_session(
    frame: DataFrame, study: Study, may_change: bool, version: Version | None = None
) -> Source:
    part = Part("The input", frame, foreign=True, scanned=[version] if version else ())
    with Watch(part.scanned).blamed():
        patients, warnings = _bound([part], study, {}, False, None)
    record = {"table": study.input.table} if study.input.table else {"dataframe": "spark"}
    return Source(
        patients,
        lambda: _bound([part], study, {}, True, None)[0],
        partial(_from_session, frame, study, may_change, version),
        [record | (version.record() if version else {})],
        files=_files_behind(frame) if study.run.output or study.run.publish else [],
        warnings=warnings,
        may_change_unseen=may_change,
        glances=partial(_glances_at_frame, part, study),
    )


def _glances_at_frame(part: Part, study: Study, sizes: Sizes) -> Iterator[Glance]:
    """Only a query tells anything of the values, so a large frame is left alone."""
    fields = part.frame.schema.fields if sizes.rows <= glances.SMALL_ROWS else []
    days = [f.name for f in fields if glances.may_be_a_day(f.name, kind_of(f.dataType))]
    used = (study.analysis.treatment, *study.analysis.dates, *study.analysis.durations)
    if names := [name for name in days if not positions(name, used)]:
        yield Glance(names, _bound([part], study, {}, True, None)[0])


def _bound(
    parts: Iterable[Part],
    study: Study,
    vocabularies: dict[str, Vocabulary],
    whole: bool,
    rows: int | None,
) -> tuple[Patients, list[Diagnostic]]:
    binder = Binder(study, vocabularies, whole)
    bound = [(part, binder.bind(part)) for part in parts]
    first, patients = bound[0]
    if not first.foreign:
        patients = stack(_with_booleans(bound, vocabularies))
    raise_problems([*binder.problems, *type_problems(patients, study)])
    watch = Watch(seen for part, _ in bound for seen in part.scanned)
    patients = replace(patients, doubts=tuple(binder.doubts), watch=watch)
    if not whole:
        patients = replace(
            patients,
            rows=single_if_small(patients.rows, rows),
            uses_zone=any(uses_zone(part.frame, study) for part, _ in bound),
            domain=lambda key: joined(part.domain(key) for part, _ in bound),
        )
    return patients, distinct(binder.warnings)


def _with_booleans(
    bound: list[tuple[Part, Patients]], vocabularies: dict[str, Vocabulary]
) -> list[tuple[str, Patients]]:
    """Each part's origin and rows. Beside a typed boolean, a sheet's True and False are one too."""
    names = [
        name
        for name, vocabulary in vocabularies.items()
        if vocabulary.is_yes_no
        and any(name in rows.places and rows.kind(name) == "boolean" for _, rows in bound)
    ]
    return [
        (part.origin, as_booleans(rows, names) if names and part.written is not None else rows)
        for part, rows in bound
    ]


def _files_behind(frame: DataFrame) -> list[Location]:
    """The frame's files, as far as Spark tells, so that a result never replaces its own input."""
    with contextlib.suppress(Exception):
        return [Location.of(unquote(file)) for file in frame.inputFiles()]
    return []
