"""Find the columns that one group has and the other lacks, also among those the study ignores.

Each kind of input is asked in a way that costs no scan of a large one: by a sample that the driver
holds, or by what a file says of itself. The engine then has to confirm what is found here.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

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
_MOST, _FEW, _SEVERAL = 0.8, 0.35, 5
_LIKE_A_DAY = re.compile(
    "dat[eu]|day|time|wait|delay|start|dosed|vaccin|transplant|operat|treated"
    "|(^|[^a-z])(dt|on|at)$",
    re.IGNORECASE,
)


class Sizes(NamedTuple):
    """What the scan has counted. The groups are in patients, who may be more than the rows."""

    rows: int
    treated: int  # in the whole input
    controls: int


class Glance(NamedTuple):
    """Columns that only one group may have, and all or some of the patients with those columns."""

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


def of_table(table: pd.DataFrame | pa.Table, study: Study) -> tuple[list[str], Any]:
    """The one-sided columns of a table in memory and, if there are any, a sample of its rows."""
    is_arrow = isinstance(table, pa.Table)
    names = table.column_names if is_arrow else [str(name) for name in table.columns]
    some = _some_rows(table, _screened_rows(len(names)))
    cells = some.columns if is_arrow else [some.iloc[:, i] for i in range(len(names))]
    therapies = cells[positions(study.analysis.treatment, names)[0]]
    filled = dict(zip(names, map(_are_filled, cells), strict=True))
    found = _one_sided(therapies.to_pylist() if is_arrow else list(therapies), filled)
    return found, _some_rows(table, SMALL_ROWS) if found else None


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
    """The columns of Parquet files with enough blanks for most of the controls."""
    rows, names = sum(footer.rows for footer in footers), []
    for name in (field.name for field in footers[0].fields):
        if all(name in footer.nulls for footer in footers):
            blank = sum(footer.nulls[name] for footer in footers)
            fits = blank >= 0.7 * sizes.controls and rows - blank >= 0.9 * sizes.treated
            if 0 < blank < rows and (fits or (study.analysis.count and rows <= SMALL_ROWS)):
                names.append(name)
    return names


def of_sheets(sheets: Sequence[Sheet], study: Study) -> tuple[list[str], list[HeldSheet]]:
    """The one-sided columns of the sheets and, if there are any, a sample of each sheet."""
    if not sheets:
        return [], []
    therapies: list[str] = []
    filled: dict[str, list[bool]] = defaultdict(list)
    names = {name_key(name): name for name in sheets[0].columns(whole=True)}
    most = 1 + _screened_rows(len(names)) // len(sheets)
    for sheet in sheets:
        cells = {name_key(name): column for name, column in _sample(sheet, most).items()}
        therapies += cells[name_key(study.analysis.treatment)]
        for key in names.keys() & cells.keys():
            missing = missing_words(names[key], study)
            filled[key] += [cell.strip().casefold() not in missing for cell in cells[key]]
    everywhere = {name: filled[k] for k, name in names.items() if len(filled[k]) == len(therapies)}
    found = _one_sided(therapies, everywhere)
    most = 1 + SMALL_ROWS // len(sheets)
    return found, [_thinned(sheet, found, most) for sheet in sheets if found]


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
