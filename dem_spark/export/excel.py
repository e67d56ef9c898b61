"""An Excel workbook of one sheet. It is held in memory, since a sheet has few enough rows."""

from __future__ import annotations

import contextlib
import datetime
import io
import math
import re
import tempfile
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dem_spark.errors import DemError
from dem_spark.export.tables import Rows, held
from dem_spark.export.values import dates_within, exact, largest, long_whole_numbers, simple
from dem_spark.files.temporary import temporary_folder

ROWS, COLUMNS, CHARACTERS = (1 << 20) - 1, 1 << 14, (1 << 15) - 1

_CALENDAR = datetime.date(1900, 3, 1), datetime.date.max
# What XML cannot hold is written as _x0001_, so text of that form must be escaped too.
_ESCAPED = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_WIDEST = 60
_ADVICE = "Export it as .csv or .parquet."


def write_excel(rows: Rows, path: str) -> list[str]:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    if len(rows.schema) > COLUMNS:
        raise DemError(f"'{rows.name}' has over {COLUMNS:,} columns, Excel's limit. {_ADVICE}")
    table = held(rows, ROWS, f"'{rows.name}' has over {ROWS:,} rows, Excel's limit. {_ADVICE}")
    columns = list(map(_fitted, table.columns, table.column_names))
    book = Workbook(write_only=True)
    sheet = book.create_sheet(rows.name)
    sheet.freeze_panes = "A2"
    for number, width in enumerate(map(_width, columns, table.column_names), 1):
        sheet.column_dimensions[get_column_letter(number)].width = width

    def cell(value: Any) -> Any:
        if isinstance(value, float) and math.isinf(value):
            value = str(value)
        if isinstance(value, str):
            text_cell = WriteOnlyCell(sheet, _ESCAPED.sub(lambda c: f"_x{ord(c[0]):04X}_", value))
            text_cell.data_type = "s"  # and not a formula or an error
            return text_cell
        if isinstance(value, int) and abs(value) >= 10**11:
            number_cell = WriteOnlyCell(sheet, value)
            number_cell.number_format = "0"  # and not 1E+11
            return number_cell
        return value

    zipped = io.BytesIO()  # since openpyxl leaves its archive open on a file that takes no more
    with open(path, "wb") as file:
        with _among_our_temporary_files():  # the first row opens a file for all of them
            sheet.append(list(map(cell, table.column_names)))
        try:
            for start in range(0, len(table), 4096):
                rows.reached(start)
                batch = (column.slice(start, 4096).to_pylist() for column in columns)
                for row in zip(*batch, strict=True):
                    sheet.append(list(map(cell, row)))
            book.save(zipped)
        except OSError:
            with contextlib.suppress(Exception):  # or it fails again at exit, with a traceback
                sheet._writer.close()  # noqa: SLF001
            raise
        file.write(zipped.getbuffer())
    return []


@contextlib.contextmanager
def _among_our_temporary_files() -> Iterator[None]:
    """Our temporary files are removed after a stop or a kill too. openpyxl takes no folder."""
    folder, usual = temporary_folder(), tempfile.tempdir
    folder.make_folder()
    try:
        tempfile.tempdir = folder.path
        yield
    finally:
        tempfile.tempdir = usual


def _width(column: Any, name: str) -> int:
    """In characters. A spreadsheet cuts text off at the next cell, and hides a date altogether."""
    if column.type == pa.string():
        longest = largest(pc.utf8_length(column))
    elif pa.types.is_integer(column.type):
        longest = len(str(largest(column)))
    else:
        longest = len("2013-12-31 23:59:59" if pa.types.is_timestamp(column.type) else "2013-12-31")
    return 2 + min(max(longest, len(name)), _WIDEST)


def _fitted(column: Any, name: str) -> Any:
    column = dates_within(exact(long_whole_numbers(simple(column)), 10**15), *_CALENDAR)
    if column.type == pa.string() and largest(pc.utf8_length(column)) > CHARACTERS:
        raise DemError(
            f"Column '{name}' has text of over {CHARACTERS:,} characters, Excel's limit. {_ADVICE}"
        )
    return column
