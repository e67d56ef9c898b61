"""Make DataFrames from sheets and from what their spellings were found to mean."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from dem_spark.engine.arrow import from_arrow, from_relays, relay
from dem_spark.files.location import Location
from dem_spark.reading.cleaning import block_values, large_values
from dem_spark.reading.cleaning.spellings import Cleaned
from dem_spark.reading.columns import Role
from dem_spark.reading.domains import Domain, domain_of, domains_of, joined
from dem_spark.reading.formats.blocks import distinct, each_cell
from dem_spark.reading.formats.decoded import Part
from dem_spark.reading.formats.sheets import HeldSheet, Sheet
from dem_spark.reading.formats.split_text import SplitSheet
from dem_spark.reading.formats.spooled_text import SpooledSheet
from dem_spark.study.words import tidy

_TYPES: dict[str, tuple[pa.DataType, Callable[[str], Any]]] = {
    "long": (pa.int64(), int),
    "double": (pa.float64(), float),
    "date": (pa.date32(), datetime.date.fromisoformat),
    "string": (pa.string(), str),
    "void": (pa.null(), str),
}


class Meaning(NamedTuple):
    """What the spellings of one column mean in each sheet."""

    cleaned: Cleaned
    values: dict[Sheet, dict[str, str | None]]
    role: Role
    missing: Collection[str]


class Wanted(NamedTuple):
    columns: dict[str, Meaning]
    written: dict[str, str]  # see `Part.written`
    whole: bool

    @property
    def names(self) -> list[str]:
        return [*self.columns, *self.written.values()]


def held_part(spark: SparkSession, sheets: Sequence[HeldSheet], wanted: Wanted) -> Part:
    def column(name: str, as_written: bool = False) -> pa.Array:
        cleaned, values, *_ = wanted.columns[name]
        dtype, convert = _TYPES["string" if as_written else cleaned.type]
        cells: list[Any] = []
        for sheet in sheets:
            position, typed = sheet.columns(wanted.whole)[name], {}
            shown = dict(cleaned.vocabulary.labels.pairs) | sheet.notes[position].labels
            shown |= sheet.notes[position].shown
            for raw, text in values[sheet].items():
                meant = tidy(shown.get(raw, raw)) if as_written else text
                typed[raw] = None if text is None else convert(str(meant))
            cells += map(typed.__getitem__, sheet.cells(position))
        return pa.array(cells, dtype)

    columns = {name: column(name) for name in wanted.columns}
    spelled = [column(name, as_written=True) for name in wanted.written]
    frame = from_arrow(spark, [*columns.values(), *spelled], wanted.names)
    return Part(sheets[0].origin, frame, written=wanted.written, domain=domains_of(columns))


def spooled_part(spark: SparkSession, sheets: Sequence[SpooledSheet], wanted: Wanted) -> Part:
    types = {name: _TYPES[meaning.cleaned.type][0] for name, meaning in wanted.columns.items()}

    def typed(sheet: Sheet, name: str, raw: pa.Array) -> pa.Array:
        cleaned, values, role, missing = wanted.columns[name]
        if cleaned.type == "void":
            return pa.nulls(len(raw))
        text = block_values.cleaned(raw, role, cleaned.type, values[sheet], missing)
        return (text.cast("timestamp[s]") if cleaned.type == "date" else text).cast(types[name])

    def relayed(sheet: Sheet, block: list[pa.Array]) -> tuple[Location, dict[str, Domain]]:
        raw = dict(zip(wanted.columns, block, strict=True))
        meant = {name: typed(sheet, name, distinct(cells)) for name, cells in raw.items()}
        spelled = {
            name: pc.if_else(
                meant[name].is_valid(), block_values.trimmed(distinct(raw[name])), None
            )
            for name in wanted.written
        }
        cells = [each_cell(raw[name], new) for name, new in (*meant.items(), *spelled.items())]
        return relay(cells), {key: domain_of(meant[key]) for key in sheet.study.analysis.keys}

    blocks = [
        block
        for sheet in sheets
        for block in sheet.each_block(wanted.whole, partial(relayed, sheet))
    ]
    all_types = [*types.values(), *[pa.string()] * len(wanted.written)]
    return Part(
        sheets[0].origin,
        from_relays(spark, [file for file, _ in blocks], all_types, wanted.names),
        written=wanted.written,
        domain=lambda key: joined(domains[key] for _, domains in blocks),
    )


def split_part(sheet: SplitSheet, wanted: Wanted) -> Part:
    rows, columns, spelled = sheet.raw(sheet.columns(wanted.whole)), [], {}
    for i, (name, (cleaned, values, role, missing)) in enumerate(wanted.columns.items()):
        rows, column = large_values.with_cleaned(
            rows, f"r{i}", role, cleaned.type, values[sheet], missing
        )
        columns.append(column.alias(f"c{i}"))
        if name in wanted.written:
            text = large_values.trimmed(F.col(f"r{i}"))
            spelled[name] = F.when(column.isNotNull(), text).alias(f"w{i}")
    frame = rows.select(*columns, *(spelled[name] for name in wanted.written))
    scanned = [file.seen for file in sheet.files]
    return Part(sheet.origin, frame.toDF(*wanted.names), written=wanted.written, scanned=scanned)
