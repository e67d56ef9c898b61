"""A table of text cells: a CSV file, a worksheet, or a file of Stata, SAS or SPSS."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.errors import DemError
from dem_spark.reading.columns import choose
from dem_spark.reading.formats.grammar import Dialect, records
from dem_spark.reading.formats.input_file import InputFile, watch_over
from dem_spark.reading.formats.notes import Notes
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.words import positions, tidy

Rows = Iterable[tuple[int, Sequence[str]]]
# Takes a column's name and its cells, in Spark or Arrow, and gives the text to count for each cell.
Listed = Callable[[str, Any], Any]


class Sheet(ABC):
    """One file, or several that Spark reads as one."""

    point_is_usual = True
    rows = 0

    def __init__(self, files: Sequence[InputFile], header: Sequence[str], study: Study) -> None:
        self.files, self.study = files, study
        self.origin = str(files[0].location)
        self.detected: dict[str, Any] = {}
        self.warnings: list[Diagnostic] = []
        self.notes: dict[int, Notes] = defaultdict(Notes)  # by position
        self.width = len(header)
        names = [tidy(name) for name in header]
        folders = {k: v for k, v in files[0].partitions.items() if not positions(k, names)}
        self.header, self.constants = [*names, *folders], list(folders.values())
        self._columns: dict[bool, dict[str, int]] = {}
        self.columns(whole=False)  # which checks that the study's columns are there

    def columns(self, whole: bool) -> dict[str, int]:
        if whole not in self._columns:
            self._columns[whole] = choose(self.header, self.study, self.origin, whole)
        return self._columns[whole]

    @abstractmethod
    def counts(self, whole: bool) -> Mapping[str, Mapping[str, int]]:
        """How often each spelling occurs in each wanted column."""

    @abstractmethod
    def places(self, position: int) -> Iterator[tuple[str, str]]:
        """Each cell of a column, after the words that say where it is."""

    def find(self, name: str, test: Callable[[str], bool]) -> str | None:
        position = self.columns(whole=False).get(name)
        if position is None:
            return None
        return next((place for place, value in self.places(position) if test(value)), None)


class HeldSheet(Sheet):
    """A sheet that is small enough for the driver to hold."""

    def __init__(
        self, file: InputFile, header: Sequence[str], rows: Rows, study: Study, unit: str = "line"
    ) -> None:
        super().__init__([file], header, study)
        self._unit = unit
        self._rows = list(rows)
        self.rows = self.detected["rows"] = len(self._rows)

    def cells(self, position: int) -> list[str]:
        if position >= self.width:
            return [self.constants[position - self.width]] * self.rows
        return [row[position] if position < len(row) else "" for _, row in self._rows]

    def cells_at(self, position: int, rows: Sequence[int]) -> list[str] | None:
        """Some of a column's cells, or None if a large file would have to be read for them."""
        if position >= self.width:
            return [self.constants[position - self.width]] * len(rows)
        some = (self._rows[i][1] for i in rows)
        return [row[position] if position < len(row) else "" for row in some]

    def counts(self, whole: bool) -> dict[str, Counter[str]]:
        return {name: Counter(self.cells(i)) for name, i in self.columns(whole).items()}

    def places(self, position: int) -> Iterator[tuple[str, str]]:
        numbers = [number for number, _ in self._rows] or range(1, self.rows + 1)
        for number, value in zip(numbers, self.cells(position), strict=True):
            yield f"{self.origin}, {self._unit} {number}", value


class LargeSheet(Sheet):
    """Text files with one dialect and one header, too large to be held."""

    def __init__(
        self, files: Sequence[InputFile], dialect: Dialect, study: Study, listed: Listed
    ) -> None:
        super().__init__(files, dialect.header, study)
        describe(self, dialect)
        self.dialect, self._listed = dialect, listed
        self._counts: dict[bool, dict[str, Counter[str]]] = {}

    def counts(self, whole: bool) -> dict[str, Counter[str]]:
        if whole not in self._counts:
            with watch_over(self.files).unchanged():
                self._counts[whole] = self._profile(whole)
        return self._counts[whole]

    def places(self, position: int) -> Iterator[tuple[str, str]]:
        for file in self.files:
            for number, fields in records(file.location, self.dialect):
                cells = [*fields, *[""] * self.width][: self.width] + self.constants
                yield f"{file.location}, line {number}", cells[position]

    @abstractmethod
    def _profile(self, whole: bool) -> dict[str, Counter[str]]:
        """Count each spelling in each wanted column, and set `rows`."""

    def _too_many_values(self, most: str) -> DemError:
        return DemError(
            f"The study's columns of {self.origin} hold over {limits.TEXT_VALUES:,} different "
            f"values, the limit for cleaning, most of them in '{most}'. Give it `bins`, "
            "list it in `verbatim`, or save the file as Parquet."
        )


def text_sheet(file: InputFile, dialect: Dialect, study: Study) -> HeldSheet:
    sheet = HeldSheet(file, dialect.header, records(file.location, dialect), study)
    describe(sheet, dialect)
    return sheet


def describe(sheet: Sheet, dialect: Dialect) -> None:
    sheet.point_is_usual = dialect.separator != ";"
    sheet.detected |= {
        "encoding": "windows-1252" if dialect.encoding == "cp1252" else dialect.encoding,
        "separator": dialect.separator,
        "header_line": len(dialect.preamble),
        "gzipped": dialect.gzipped,
    }
