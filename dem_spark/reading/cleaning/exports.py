"""Files that people type or export, cleaned together so that all years agree on each value."""

from __future__ import annotations

import datetime
import gzip
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from dem_spark.engine.arrow import from_arrow
from dem_spark.errors import raise_problems
from dem_spark.files.location import Location
from dem_spark.reading.cleaning.large_values import stand_in, with_cleaned
from dem_spark.reading.cleaning.numbers import decimal_marks
from dem_spark.reading.cleaning.spellings import Cells, Cleaned, clean, comparable, missing_words
from dem_spark.reading.columns import Role, UnclearValueError, role
from dem_spark.reading.formats.dialect import detect
from dem_spark.reading.formats.excel import excel_sheet
from dem_spark.reading.formats.large_text import LargeSheet, large_sheets
from dem_spark.reading.formats.records import Dialect, open_bytes
from dem_spark.reading.formats.sheets import HeldSheet, Sheet, text_sheet
from dem_spark.reading.formats.stata import stata_sheet
from dem_spark.reading.listing import InputFile
from dem_spark.reading.stacking import Part
from dem_spark.study.definition import Study
from dem_spark.study.words import name_key, tidy

# Text up to this size, all files together, is parsed on the driver, which saves a Spark job.
DRIVER_BYTES = 16 << 20

_TYPES: dict[str, tuple[pa.DataType, Callable[[str], Any]]] = {
    "long": (pa.int64(), int),
    "double": (pa.float64(), float),
    "date": (pa.date32(), datetime.date.fromisoformat),
    "string": (pa.string(), str),
    "void": (pa.null(), str),
}

Decisions = dict[str, tuple[Cleaned, dict[Sheet, dict[str, str | None]]]]


class Exports:
    def __init__(self, files: Sequence[InputFile], study: Study) -> None:
        self._study = study
        self._sheets: list[Sheet] = []
        self._large: dict[tuple[Dialect, Any], list[InputFile]] = defaultdict(list)
        self._decided: dict[bool, Decisions] = {}
        texts = [file for file in files if file.format == "text"]
        small = sum(map(_unpacked_size, texts)) <= DRIVER_BYTES
        for file in files:
            if file.format != "text":
                reader = excel_sheet if file.format == "excel" else stata_sheet
                self._sheets.append(reader(file, study))
                continue
            dialect = detect(file.location, study, thorough=small)
            if small:
                self._sheets.append(text_sheet(file, dialect, study))
            else:
                HeldSheet(file, dialect.header, [], study)  # which checks the columns
                self._large[dialect, tuple(file.partitions.items())].append(file)
        if not self._large:
            self._decide(whole=False)

    @property
    def rows(self) -> int:
        return sum(sheet.rows for sheet in self._sheets)

    @property
    def warnings(self) -> list[str]:
        cleaned = (column.warnings for column, _ in self._decide(whole=False).values())
        return [text for texts in (*(s.warnings for s in self._sheets), *cleaned) for text in texts]

    @property
    def spellings(self) -> dict[str, dict[str, str]]:
        decided = self._decide(whole=False)
        names = [name for name in self._study.columns if role(name, self._study) == Role.KEY]
        return {name: decided[name_key(name)][0].spellings for name in names if decided}

    def details(self) -> dict[Location, dict[str, Any]]:
        return {file.location: sheet.detected for sheet in self._sheets for file in sheet.files}

    def locate(self, name: str, test: Callable[[str], bool]) -> str:
        missing = missing_words(self._study)
        for sheet in self._sheets:
            place = sheet.find(name, lambda v: comparable(v) not in missing and test(comparable(v)))
            if place:
                return f" (first at {place})"
        return ""

    def parts(self, spark: SparkSession, whole: bool) -> Iterator[Part]:
        while self._large:
            (dialect, _), files = self._large.popitem()
            self._sheets += large_sheets(spark, files, dialect, self._study)
        decided = self._decide(whole)
        held: dict[tuple[str, ...], list[HeldSheet]] = defaultdict(list)
        for sheet in self._sheets:
            if isinstance(sheet, LargeSheet):
                yield Part(sheet.origin, self._cleaned_in_spark(sheet, decided, whole))
            elif isinstance(sheet, HeldSheet):
                held[tuple(sheet.columns(whole))].append(sheet)
        for names, sheets in held.items():
            columns = [self.column(name, sheets, whole) for name in names]
            yield Part(sheets[0].origin, from_arrow(spark, columns, list(names)))

    def column(self, name: str, sheets: Sequence[HeldSheet], whole: bool) -> pa.Array:
        cleaned, values = self._decide(whole)[name_key(name)]
        dtype, convert = _TYPES[cleaned.type]
        cells: list[Any] = []
        for sheet in sheets:
            typed = {
                raw: None if text is None else convert(text) for raw, text in values[sheet].items()
            }
            cells += map(typed.__getitem__, sheet.cells(sheet.columns(whole)[name]))
        return pa.array(cells, dtype)

    def _cleaned_in_spark(self, sheet: LargeSheet, decided: Decisions, whole: bool) -> DataFrame:
        wanted = sheet.columns(whole)
        rows, columns = sheet.raw(wanted), []
        for i, name in enumerate(wanted):
            cleaned, values = decided[name_key(name)]
            rows, column = with_cleaned(
                rows, f"r{i}", role(name, self._study), cleaned.type, values[sheet], self._study
            )
            columns.append(column.alias(f"c{i}"))
        return rows.select(*columns).toDF(*wanted)

    def _decide(self, whole: bool) -> Decisions:
        if whole in self._decided:
            return self._decided[whole]
        columns: dict[str, dict[Sheet, tuple[str, Cells]]] = defaultdict(dict)
        for sheet in self._sheets:
            marks = _file_marks(sheet.counts(whole=False), self._study)
            for name, counts in sheet.counts(whole).items():
                cells = Cells(sheet.origin, counts, marks, sheet.point_is_usual)
                columns[name_key(name)][sheet] = name, cells
        decided: Decisions = {}
        problems = []
        for key, owners in columns.items():
            sheets, (name, _) = list(owners), next(iter(owners.values()))
            files = [cells for _, cells in owners.values()]
            try:
                cleaned = clean(name, files, role(name, self._study), self._study)
            except UnclearValueError as unclear:
                problems.append(_placed(unclear, sheets[unclear.file], name))
                continue
            decided[key] = cleaned, dict(zip(sheets, cleaned.values, strict=True))
            for file, detected in cleaned.detected.items():
                sheets[file].detected |= detected
        raise_problems(problems)
        self._decided[whole] = decided
        return decided


def _file_marks(counts: Mapping[str, Mapping[str, int]], study: Study) -> frozenset[str]:
    columns = (values for name, values in counts.items() if role(name, study) != Role.VERBATIM)
    return frozenset(decimal_marks(tidy(raw) for values in columns for raw in values))


def _placed(unclear: UnclearValueError, sheet: Sheet, name: str) -> str:
    listed = isinstance(sheet, LargeSheet)
    place = sheet.find(
        name, lambda v: v == unclear.value or (listed and stand_in(v) == unclear.value)
    )
    return f"{place or sheet.origin}, column '{name}', {unclear}"


def _unpacked_size(file: InputFile) -> int:
    if file.size > DRIVER_BYTES:
        return file.size
    with open_bytes(file.location) as stream:
        return (
            len(stream.read(DRIVER_BYTES + 1)) if isinstance(stream, gzip.GzipFile) else file.size
        )
