"""Find the columns that may show a wrong design, also among those that the study ignores.

With fixed groups, those are the columns that one group has and the other lacks. In risk sets,
they are the dates that most people have.

Each kind of input is asked in a way that costs no scan of a large one: by a sample that the driver
holds, or by what a file says of itself. The engine then has to confirm what is found here.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from dem_spark.reading.cleaning.dates import with_hyphens, written_date
from dem_spark.reading.cleaning.vocabulary import missing_words
from dem_spark.reading.domains import is_text
from dem_spark.reading.formats.grammar import records
from dem_spark.reading.formats.sheets import HeldSheet, LargeSheet, Sheet
from dem_spark.reading.where.terms import DATES
from dem_spark.study.definition import Study
from dem_spark.study.layout import NUMERIC
from dem_spark.study.words import name_key, positions

if TYPE_CHECKING:
    from dem_spark.reading.formats.footer import Footer
    from dem_spark.reading.source import Patients

SMALL_ROWS = 50_000  # So many rows can be read again in no noticeable time.
_SCREENED_ROWS = 4_000
_SCREENED_CELLS = 400_000
_SLICES = 50
_CELLS_FOR_DATES = 100
_MOST, _FEW, _SEVERAL = 0.8, 0.35, 5
_LIKE_A_DAY = re.compile(
    "dat[eu]|day|time|wait|delay|start|dosed|vaccin|transplant|operat|treated"
    "|(^|[^a-z])(dt|on|at)$",
    re.IGNORECASE,
)
_LIKE_AN_ENTRY = re.compile("ent[er]|join|list|regist|enrol|inclu|admi|refer|diagnos", re.I)


class Sizes(NamedTuple):
    """What the scan has counted. The groups are in patients, who may be more than the rows."""

    rows: int
    treated: int  # in the whole input
    controls: int


class Glance(NamedTuple):
    """Columns that may show a wrong design, and all or some of the patients with those."""

    names: list[str]
    patients: Patients


Glances = Callable[[Sizes], Iterator[Glance]]


def no_glances(sizes: Sizes) -> Iterator[Glance]:
    return iter(())


def may_be_a_day(name: str, kind: str | None) -> bool:
    """For where nothing is known of the values, so that text and numbers go by their name."""
    return kind in DATES or (kind in ("text", *NUMERIC) and bool(_LIKE_A_DAY.search(name)))


def with_columns(study: Study, names: Sequence[str]) -> Study:
    """A study for which a decoder also reads these columns."""
    return study.changed(verbatim=(*study.analysis.verbatim, *names))


def _drawn(rows: int, most: int) -> list[int]:
    """Every nth row would miss a group where the two alternate."""
    if rows <= most:
        return list(range(rows))
    return sorted(np.random.default_rng(0).choice(rows, most, replace=False).tolist())


def _screened_rows(columns: int) -> int:
    return min(_SCREENED_ROWS, _SCREENED_CELLS // columns)


def _one_sided(therapies: Sequence[Any], filled: Mapping[str, Any]) -> list[str]:
    """The columns that most rows of one therapy have, and few rows of another."""
    codes = pd.factorize(pd.Series(therapies, dtype=object).map(str))[0]
    sizes = np.bincount(codes)
    names = []
    for name, is_filled in filled.items():
        shares = (np.bincount(codes, np.asarray(is_filled, float)) / sizes)[sizes >= _SEVERAL]
        if (shares >= _MOST).any() and (shares <= _FEW).any():
            names.append(name)
    return names


def _hold_dates(cells: Sequence[Any]) -> bool:
    """Whether most of some cells are dates, typed or written."""
    some = [cells[i] for i in _drawn(len(cells), _CELLS_FOR_DATES)]
    dates = (
        written_date(with_hyphens(cell), usual=True)
        if isinstance(cell, str)
        else isinstance(cell, date)
        for cell in some
        if cell is not pd.NaT
    )
    return sum(map(bool, dates)) > len(some) / 2


def of_table(table: pd.DataFrame | pa.Table, study: Study) -> tuple[list[str], Any]:
    """Those columns of a table in memory and, if there are any, a sample of its rows."""
    is_arrow = isinstance(table, pa.Table)
    names = table.column_names if is_arrow else [str(name) for name in table.columns]
    some = _some_rows(table, _screened_rows(len(names)))
    cells = some.columns if is_arrow else [some.iloc[:, i] for i in range(len(names))]
    if study.analysis.treated_on:
        unused = (pair for pair in zip(names, cells, strict=True) if _is_unused(pair[0], study))
        found = [name for name, column in unused if _is_of_dates(column)]
    else:
        therapies = cells[positions(study.analysis.treatment, names)[0]]
        filled = dict(zip(names, map(_are_filled, cells), strict=True))
        found = _one_sided(therapies.to_pylist() if is_arrow else list(therapies), filled)
    return found, _some_rows(table, SMALL_ROWS) if found else None


def _is_of_dates(cells: pd.Series | pa.ChunkedArray) -> bool:
    if isinstance(cells, pd.Series):
        return cells.dtype.kind == "M" or (cells.dtype.kind in "OU" and _hold_dates(cells.tolist()))
    kind = _kind(cells.type)
    return kind == "date" or (kind == "text" and _hold_dates(cells.to_pylist()))


def _is_unused(name: str, study: Study) -> bool:
    return not positions(name, study.analysis.dates)


def _some_rows(table: pd.DataFrame | pa.Table, most: int) -> Any:
    """Arrow would copy a whole column to pick single rows of its chunks, so it gives slices."""
    if len(table) <= most:
        return table
    if isinstance(table, pd.DataFrame):
        return table.take(_drawn(len(table), most))
    starts = (i * len(table) // _SLICES for i in range(_SLICES))
    return pa.concat_tables(table.slice(start, most // _SLICES) for start in starts)


def _are_filled(cells: pd.Series | pa.ChunkedArray) -> Any:
    if isinstance(cells, pd.Series):
        filled, texts = cells.notna().to_numpy(), cells.tolist() if cells.dtype.kind == "O" else []
    else:
        filled = ~cells.is_null(nan_is_null=True).to_numpy()
        texts = cells.to_pylist() if is_text(cells.type) else []
    return filled & [not isinstance(text, str) or bool(text) for text in texts] if texts else filled


def of_footers(footers: Sequence[Footer], sizes: Sizes, study: Study) -> list[str]:
    """The columns of Parquet files with enough blanks for most of the controls, or with dates."""
    rows, names = sum(footer.rows for footer in footers), []
    if study.analysis.treated_on:
        return [
            field.name
            for field in footers[0].fields
            if _is_unused(field.name, study)
            and all(any(field.name == own.name for own in other.fields) for other in footers)
            and (
                may_be_a_day(field.name, _kind(field.type))
                or (_kind(field.type) and _LIKE_AN_ENTRY.search(field.name))
            )
        ]
    for name in (field.name for field in footers[0].fields):
        if all(name in footer.nulls for footer in footers):
            blank = sum(footer.nulls[name] for footer in footers)
            fits = blank >= 0.7 * sizes.controls and rows - blank >= 0.9 * sizes.treated
            if 0 < blank < rows and (fits or (study.analysis.count and rows <= SMALL_ROWS)):
                names.append(name)
    return names


def _kind(dtype: pa.DataType) -> str | None:
    if pa.types.is_date(dtype) or pa.types.is_timestamp(dtype):
        return "date"
    return "text" if is_text(dtype) else None


def of_sheets(sheets: Sequence[Sheet], study: Study) -> tuple[list[str], list[HeldSheet]]:
    """Those columns of the sheets and, if there are any, a sample of each sheet."""
    if not sheets:
        return [], []
    therapies: list[str] = []
    texts: dict[str, list[str]] = defaultdict(list)
    names = {name_key(name): name for name in sheets[0].columns(whole=True)}
    most = 1 + _screened_rows(len(names)) // len(sheets)
    for sheet in sheets:
        cells = {name_key(name): column for name, column in _sample(sheet, most).items()}
        therapies += cells[name_key(study.analysis.treated_on or study.analysis.treatment)]
        for key in names.keys() & cells.keys():
            texts[key] += cells[key]
    everywhere = {name: texts[k] for k, name in names.items() if len(texts[k]) == len(therapies)}
    if study.analysis.treated_on:
        found = [n for n, own in everywhere.items() if _is_unused(n, study) and _hold_dates(own)]
    else:
        filled = {name: _filled_texts(name, own, study) for name, own in everywhere.items()}
        found = _one_sided(therapies, filled)
    most = 1 + SMALL_ROWS // len(sheets)
    return found, [_thinned(sheet, found, most) for sheet in sheets if found]


def _filled_texts(name: str, cells: Sequence[str], study: Study) -> list[bool]:
    missing = missing_words(name, study)
    return [cell.strip().casefold() not in missing for cell in cells]


def _sample(sheet: Sheet, most: int, names: Sequence[str] | None = None) -> dict[str, list[str]]:
    """Some cells of the study's columns and of `names`, or of all columns that are at hand."""
    columns = {
        name: position
        for name, position in sheet.columns(whole=True).items()
        if names is None or name in sheet.columns(whole=False) or positions(name, names)
    }
    if isinstance(sheet, HeldSheet):
        rows = _drawn(sheet.rows, most)
        some = {name: sheet.cells_at(position, rows) for name, position in columns.items()}
        return {name: cells for name, cells in some.items() if cells is not None}
    assert isinstance(sheet, LargeSheet)
    files = [sheet.files[i] for i in _drawn(len(sheet.files), 10)]
    first = [
        [*fields, *[""] * sheet.width][: sheet.width] + sheet.constants
        for file in files
        for _, fields in islice(records(file.location, sheet.dialect), 1 + most // len(files))
    ]
    return {name: [row[position] for row in first] for name, position in columns.items()}


def _thinned(sheet: Sheet, names: Sequence[str], most: int) -> HeldSheet:
    cells = _sample(sheet, most, names)
    rows = enumerate(zip(*cells.values(), strict=True))
    thinned = HeldSheet(sheet.files[0], list(cells), rows, sheet.study)
    thinned.point_is_usual = sheet.point_is_usual
    for position, name in enumerate(cells):
        thinned.notes[position] = sheet.notes[sheet.columns(whole=True)[name]]
    return thinned
