"""Sheets, small and large, cleaned together so that all years agree on each value."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from dem_spark.engine.arrow import from_arrow, from_relays, relay
from dem_spark.errors import raise_problems
from dem_spark.files.location import Location
from dem_spark.reading.cleaning import block_values, large_values
from dem_spark.reading.cleaning.numbers import decimal_marks
from dem_spark.reading.cleaning.spellings import Cleaned, clean
from dem_spark.reading.cleaning.stand_ins import stand_in
from dem_spark.reading.cleaning.vocabulary import Cells, Vocabulary, comparable, missing_words
from dem_spark.reading.columns import Role, UnclearValueError, role
from dem_spark.reading.domains import Domain, domain_of, domains_of, joined
from dem_spark.reading.formats.blocks import distinct, each_cell
from dem_spark.reading.formats.decoded import Part
from dem_spark.reading.formats.sheets import HeldSheet, LargeSheet, Sheet
from dem_spark.reading.formats.split_text import SplitSheet
from dem_spark.reading.formats.spooled_text import SpooledSheet
from dem_spark.reading.where.syntax import parse
from dem_spark.study.definition import Study
from dem_spark.study.words import name_key, positions, tidy

_TYPES: dict[str, tuple[pa.DataType, Callable[[str], Any]]] = {
    "long": (pa.int64(), int),
    "double": (pa.float64(), float),
    "date": (pa.date32(), datetime.date.fromisoformat),
    "string": (pa.string(), str),
    "void": (pa.null(), str),
}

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

    def warnings(self) -> list[str]:
        cleaned = (column.warnings for column, _ in self.decide(whole=False).values())
        return [text for texts in (*(s.warnings for s in self.sheets), *cleaned) for text in texts]

    def vocabularies(self) -> dict[str, Vocabulary]:
        decided = self.decide(whole=False)
        names = dict.fromkeys(name for sheet in self.sheets for name in sheet.columns(whole=False))
        return {name: decided[name_key(name)][0].vocabulary for name in names}

    def locate(self, name: str, test: Callable[[str], bool]) -> str:
        missing = missing_words(name, self._study)
        for sheet in self.sheets:
            place = sheet.find(name, lambda v: comparable(v) not in missing and test(comparable(v)))
            if place:
                return f" (first at {place})"
        return ""

    def parts(self, spark: SparkSession, whole: bool) -> Iterator[Part]:
        held: dict[tuple[str, ...], list[HeldSheet]] = defaultdict(list)
        for sheet in self.sheets:
            if isinstance(sheet, SplitSheet):
                yield self._split_part(sheet, whole)
            elif isinstance(sheet, SpooledSheet):
                yield self._spooled_part(spark, sheet, whole)
            elif isinstance(sheet, HeldSheet):
                held[tuple(sheet.columns(whole))].append(sheet)
        for names, sheets in held.items():
            written = self._written(names)
            columns = [self._column(name, sheets, whole) for name in names]
            columns += [self._column(name, sheets, whole, as_written=True) for name in written]
            frame = from_arrow(spark, columns, [*names, *written.values()])
            domain = domains_of(dict(zip(names, columns, strict=False)))
            yield Part(sheets[0].origin, frame, written=written, domain=domain)

    def decide(self, whole: bool) -> Decisions:
        """What every spelling means. Raises where one is unclear."""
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
        coded = name in self._labelled or positions(name, parse(self._study.where).coded)
        return Role.KEY if usual == Role.FILTER and coded else usual

    def _written(self, names: Sequence[str]) -> dict[str, str]:
        read = {names[i] for n in parse(self._study.where).names for i in positions(n, names)}
        kept = sorted(name for name in read if self._role(name) != Role.VERBATIM)
        return {name: f"dem_written_{i}" for i, name in enumerate(kept)}

    def _column(
        self, name: str, sheets: Sequence[HeldSheet], whole: bool, as_written: bool = False
    ) -> pa.Array:
        cleaned, values = self.decide(whole)[name_key(name)]
        dtype, convert = _TYPES["string" if as_written else cleaned.type]
        cells: list[Any] = []
        for sheet in sheets:
            position, typed = sheet.columns(whole)[name], {}
            shown = dict(cleaned.vocabulary.labels.pairs) | sheet.notes[position].labels
            shown |= sheet.notes[position].shown
            for raw, text in values[sheet].items():
                meant = tidy(shown.get(raw, raw)) if as_written else text
                typed[raw] = None if text is None else convert(str(meant))
            cells += map(typed.__getitem__, sheet.cells(position))
        return pa.array(cells, dtype)

    def _spooled_part(self, spark: SparkSession, sheet: SpooledSheet, whole: bool) -> Part:
        names, study = list(sheet.columns(whole)), self._study
        written = self._written(names)
        decided = {name: self.decide(whole)[name_key(name)] for name in names}
        types = {name: _TYPES[column.type][0] for name, (column, _) in decided.items()}

        def typed(name: str, raw: pa.Array) -> pa.Array:
            column, values = decided[name]
            if column.type == "void":
                return pa.nulls(len(raw))
            role, missing = self._role(name), missing_words(name, study)
            text = block_values.cleaned(raw, role, column.type, values[sheet], missing)
            return (text.cast("timestamp[s]") if column.type == "date" else text).cast(types[name])

        def relayed(block: list[pa.Array]) -> tuple[Location, dict[str, Domain]]:
            raw = dict(zip(names, block, strict=True))
            found = {name: typed(name, distinct(raw[name])) for name in names}
            spelled = {
                name: pc.if_else(
                    found[name].is_valid(), block_values.trimmed(distinct(raw[name])), None
                )
                for name in written
            }
            cells = [each_cell(raw[name], own) for name, own in (*found.items(), *spelled.items())]
            return relay(cells), {key: domain_of(found[key]) for key in study.keys}

        blocks = list(sheet.each_block(whole, relayed))
        frame = from_relays(
            spark,
            [file for file, _ in blocks],
            [*types.values(), *[pa.string()] * len(written)],
            [*names, *written.values()],
        )
        return Part(
            sheet.origin,
            frame,
            written=written,
            domain=lambda key: joined(domains[key] for _, domains in blocks),
        )

    def _split_part(self, sheet: SplitSheet, whole: bool) -> Part:
        wanted = sheet.columns(whole)
        written = self._written(list(wanted))
        rows, columns, spelled = sheet.raw(wanted), [], {}
        for i, name in enumerate(wanted):
            cleaned, values = self.decide(whole)[name_key(name)]
            missing = missing_words(name, self._study)
            rows, column = large_values.with_cleaned(
                rows, f"r{i}", self._role(name), cleaned.type, values[sheet], missing
            )
            columns.append(column.alias(f"c{i}"))
            if name in written:
                spelled[name] = F.when(
                    column.isNotNull(), large_values.trimmed(F.col(f"r{i}"))
                ).alias(f"w{i}")
        frame = rows.select(*columns, *(spelled[name] for name in written))
        return Part(sheet.origin, frame.toDF(*wanted, *written.values()), written=written)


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
