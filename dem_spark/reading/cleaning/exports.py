"""Sheets, small and large, cleaned together so that all years agree on each value."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import SparkSession

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.errors import raise_problems
from dem_spark.reading.cleaning import block_values, large_values
from dem_spark.reading.cleaning.numbers import decimal_marks
from dem_spark.reading.cleaning.sheet_parts import (
    Meaning,
    Wanted,
    held_part,
    split_part,
    spooled_part,
)
from dem_spark.reading.cleaning.spellings import Cleaned, clean
from dem_spark.reading.cleaning.stand_ins import stand_in
from dem_spark.reading.cleaning.vocabulary import Cells, Vocabulary, comparable, missing_words
from dem_spark.reading.columns import Role, UnclearValueError, role
from dem_spark.reading.formats.decoded import Part
from dem_spark.reading.formats.sheets import HeldSheet, LargeSheet, Sheet
from dem_spark.reading.formats.split_text import SplitSheet
from dem_spark.reading.formats.spooled_text import SpooledSheet
from dem_spark.reading.where.syntax import parse_all
from dem_spark.study.definition import Study
from dem_spark.study.words import name_key, positions, tidy

Decisions = dict[str, tuple[Cleaned, dict[Sheet, dict[str, str | None]]]]


class Exports:
    """Add all sheets before asking for anything else."""

    def __init__(self, sheets: Sequence[Sheet], study: Study) -> None:
        self.sheets, self._study = list(sheets), study
        self._decided: dict[bool, Decisions] = {}
        self._labelled = {
            name
            for sheet in sheets
            for name, position in sheet.columns(whole=False).items()
            if sheet.notes[position].labels
        }

    def listed(self, name: str, cells: Any) -> Any:
        """What a large sheet counts for each cell of a column."""
        values = block_values if isinstance(cells, pa.Array) else large_values
        return values.profiled(cells, self._role(name), missing_words(name, self._study))

    def warnings(self) -> list[Diagnostic]:
        cleaned = (column.warnings for column, _ in self.decide(whole=False).values())
        return [one for some in (*(s.warnings for s in self.sheets), *cleaned) for one in some]

    def vocabularies(self) -> dict[str, Vocabulary]:
        decided = self.decide(whole=False)
        names = dict.fromkeys(name for sheet in self.sheets for name in sheet.columns(whole=False))
        return {name: decided[name_key(name)][0].vocabulary for name in names}

    def titles(self) -> dict[str, str]:
        """The label that the first file with one gives each column."""
        return {
            name: title
            for sheet in reversed(self.sheets)
            for name, position in sheet.columns(whole=False).items()
            if (title := tidy(sheet.notes[position].title)) and name in self._study.analysis.columns
        }

    def locate(self, name: str, test: Callable[[str], bool]) -> str:
        missing = missing_words(name, self._study)
        for sheet in self.sheets:
            place = sheet.find(name, lambda v: comparable(v) not in missing and test(comparable(v)))
            if place:
                return f" (first at {place})"
        return ""

    def parts(self, spark: SparkSession, whole: bool) -> Iterator[Part]:
        held: dict[tuple[str, ...], list[HeldSheet]] = defaultdict(list)
        spooled: dict[tuple[str, ...], list[SpooledSheet]] = defaultdict(list)
        for sheet in self.sheets:
            if isinstance(sheet, SplitSheet):
                yield split_part(sheet, self._wanted(sheet, whole))
            elif isinstance(sheet, SpooledSheet):
                spooled[tuple(sheet.columns(whole))].append(sheet)
            elif isinstance(sheet, HeldSheet):
                held[tuple(sheet.columns(whole))].append(sheet)
        for large in spooled.values():
            yield spooled_part(spark, large, self._wanted(large[0], whole))
        for sheets in held.values():
            yield held_part(spark, sheets, self._wanted(sheets[0], whole))

    def decide(self, whole: bool) -> Decisions:
        """Decide what every spelling means, and raise where one is unclear."""
        if whole in self._decided:
            return self._decided[whole]
        columns: dict[str, dict[Sheet, tuple[str, Cells]]] = defaultdict(dict)
        for sheet in self.sheets:
            counted = sheet.counts(whole)
            marks = _file_marks(sheet, sheet.counts(whole=False) if whole else counted)
            for name, counts in counted.items():
                notes = sheet.notes[sheet.columns(whole)[name]]
                cells = Cells(sheet.origin, counts, notes, marks, sheet.point_is_usual)
                columns[name_key(name)][sheet] = name, cells
        decided: Decisions = {}
        problems = []
        for key, owners in columns.items():
            sheets, (name, _) = list(owners), next(iter(owners.values()))
            files = [cells for _, cells in owners.values()]
            try:
                cleaned = clean(name, files, self._role(name), self._study)
            except UnclearValueError as unclear:
                problems.append(_placed(unclear, sheets[unclear.file], name))
                continue
            decided[key] = cleaned, dict(zip(sheets, cleaned.values, strict=True))
            for file, detected in cleaned.detected.items():
                sheets[file].detected |= detected
        raise_problems(problems)
        self._decided[whole] = decided
        return decided

    def _role(self, name: str) -> Role:
        """A code counts with its label and its spelling, so no stand-in may take its place."""
        usual = role(name, self._study)
        coded = name in self._labelled or positions(name, parse_all(self._study.input.where).coded)
        return Role.KEY if usual == Role.FILTER and coded else usual

    def _wanted(self, sheet: Sheet, whole: bool) -> Wanted:
        names, study = list(sheet.columns(whole)), self._study
        columns = {
            name: Meaning(
                *self.decide(whole)[name_key(name)], self._role(name), missing_words(name, study)
            )
            for name in names
        }
        read = {names[i] for n in parse_all(study.input.where).names for i in positions(n, names)}
        read |= {
            n
            for n in study.analysis.all_dates
            if n in columns and columns[n].cleaned.vocabulary.zoned
        }
        kept = sorted(name for name in read if self._role(name) != Role.VERBATIM)
        return Wanted(columns, {name: f"dem_written_{i}" for i, name in enumerate(kept)}, whole)


def _file_marks(sheet: Sheet, counts: Mapping[str, Mapping[str, int]]) -> frozenset[str]:
    return frozenset(
        decimal_marks(
            tidy(raw)
            for name, position in sheet.columns(whole=False).items()
            if role(name, sheet.study) != Role.VERBATIM
            for raw in counts[name].keys() - sheet.notes[position].numbers
        )
    )


def _placed(unclear: UnclearValueError, sheet: Sheet, name: str) -> str:
    listed = isinstance(sheet, LargeSheet)
    place = sheet.find(
        name, lambda v: v == unclear.value or (listed and stand_in(v) == unclear.value)
    )
    return f"{place or sheet.origin}, column '{name}', {unclear}"
