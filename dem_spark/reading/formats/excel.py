"""Excel workbooks, through openpyxl: pandas and calamine turn #DIV/0! into a missing value."""

from __future__ import annotations

import io
import re
import zipfile
from collections import defaultdict
from datetime import time, timedelta
from itertools import islice
from typing import Any

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Count
from dem_spark.errors import DemError
from dem_spark.muting import muted
from dem_spark.reading.formats.dialect import best_header, header_score
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.reading.formats.notes import Notes
from dem_spark.reading.formats.sheets import HeldSheet
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.words import BLANKS, listing, number_text, positions

_ROWS_AT_MOST = 1 << 20  # Excel's own limit
# Strict OOXML is the usual format under other namespaces.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_HIDDEN = re.compile(rb"<(?:\w+:)?row\s(?=[^>]*\bhidden=.(?:1|true))[^>]*?\br=.(\d+)")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=.([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_COMPUTE_ON_OPENING = re.compile(rb"fullCalcOnLoad=.(?:1|true)")
_ESCAPE = re.compile("_x(00[01][0-9A-Fa-f])_")
_PADDED = re.compile(r"(0+)(?:\.(0+))?")


def excel_sheet(file: InputFile, study: Study) -> HeldSheet:
    too_large = DemError(
        f"{file.location} is over the limit for a workbook ({limits.WORKBOOK_BYTES >> 20} MB, or "
        f"{limits.WORKBOOK_UNPACKED_BYTES >> 30} GB unpacked). Save it as CSV or Parquet."
    )
    if file.size > limits.WORKBOOK_BYTES:
        raise too_large
    data = file.location.read()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(item.file_size for item in archive.infolist()) > limits.WORKBOOK_UNPACKED_BYTES:
                raise too_large
            if "_rels/.rels" in archive.namelist() and _STRICT.search(archive.read("_rels/.rels")):
                data = _as_usual(archive)
        with muted(module="openpyxl"):  # about styles and extensions, which do not matter
            return _read(file, data, study)
    except DemError:
        raise
    except Exception:  # a damaged archive fails in many ways
        raise DemError(
            f"{file.location} is not a readable .xlsx workbook: it is damaged, cut short or "
            "protected by a password. Save it again, or as CSV."
        ) from None


def _as_usual(strict: zipfile.ZipFile) -> bytes:
    usual = io.BytesIO()
    with zipfile.ZipFile(usual, "w") as copy:
        for name in strict.namelist():
            part = _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", strict.read(name))
            copy.writestr(name, part)
    return usual.getvalue()


def _read(file: InputFile, data: bytes, study: Study) -> HeldSheet:
    reader = _opened(data, values=True)
    page = _choose_page(reader.wb.worksheets, study, file)
    notes: dict[int, Notes] = defaultdict(Notes)
    rows = _texts(page, _ROWS_AT_MOST, notes)
    origin = f"{file.location} (sheet '{page.title}')"
    top = best_header(rows[: limits.TITLE_ROWS + 1], study, origin)
    body = [
        (n, row) for n, row in enumerate(rows[top + 1 :], top + 2) if "".join(row).strip(BLANKS)
    ]
    sheet = HeldSheet(file, rows[top], body, study, unit=f"sheet '{page.title}', row")
    sheet.detected |= {"sheet": page.title, "header_line": top + 1}
    sheet.notes |= {i: noted for i, noted in notes.items() if i < sheet.width}
    used = {i: name for name, i in sheet.columns(whole=False).items() if i < sheet.width}
    # When it streams, openpyxl keeps nothing about a sheet but its cells.
    parts = {listed.name: part.target for listed, part in reader.parser.find_sheets()}
    xml = reader.archive.read(parts[page.title])
    _refuse_merged(xml, top, used, origin)
    if _FORMULA.search(xml):
        stale = _COMPUTE_ON_OPENING.search(reader.archive.read(reader.parser.workbook_part_name))
        formulas = _opened(data, values=False).wb[page.title]
        _refuse_uncomputed(page, formulas, top, used, origin, bool(stale))
    hidden = set(map(int, _HIDDEN.findall(xml))).intersection(number for number, _ in body)
    if hidden:
        rows_hidden = Count(len(hidden), "row")
        sheet.warnings.append(catalog.HIDDEN_ROWS(file=file.location.name, rows=rows_hidden))
    return sheet


def _opened(data: bytes, values: bool) -> Any:
    from openpyxl.reader.excel import ExcelReader  # slow to import

    reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)
    reader.read()
    for page in reader.wb.worksheets:
        page.reset_dimensions()  # many writers declare a wrong size
    return reader


def _choose_page(pages: list[Any], study: Study, file: InputFile) -> Any:
    titles = [page.title for page in pages]
    if study.input.sheet:
        places = positions(study.input.sheet, titles)
        if not places:
            raise DemError(
                f"{file.location} has no sheet '{study.input.sheet}'. Set `sheet` to one of "
                f"{listing(titles)}."
            )
        return pages[places[0]]
    visible = [page for page in pages if page.sheet_state == "visible"] or pages
    tops = [_texts(page, limits.TITLE_ROWS + 1, defaultdict(Notes)) for page in visible]
    scores = [max((header_score(row, study) for row in top), default=0) for top in tops]
    best = [page for page, score in zip(visible, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores):
        raise DemError(
            f"{file.location} has the study's columns on several sheets: "
            f"{listing(page.title for page in best)}. Set `sheet` to one, or save each as a file."
        )
    return best[0]


def _texts(page: Any, most: int, notes: dict[int, Notes]) -> list[list[str]]:
    rows = []
    for cells in islice(page.iter_rows(), most):
        row = ["" if c.value is None else _text(c, notes[i]) for i, c in enumerate(cells)]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    return rows


def _text(cell: Any, notes: Notes) -> str:
    value = cell.value
    if cell.data_type == "e":
        if value == "#N/A":
            return ""
        notes.errors.add(value)
    if isinstance(value, str):
        return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), value)
    if isinstance(value, timedelta):
        value, notes.is_duration = value / timedelta(days=1), True
    if isinstance(value, bool) or not isinstance(value, (int, float)):
        return str(value)
    text = number_text(value) if isinstance(value, float) else str(value)
    if text not in notes.numbers:
        notes.numbers.add(text)
        if padded := _PADDED.fullmatch(cell.number_format):
            shown = f"{value:0{len(padded[0])}.{len(padded[2] or '')}f}"
            if float(shown) == value:
                notes.shown[text] = shown
    return text


def _refuse_merged(xml: bytes, top: int, used: dict[int, str], origin: str) -> None:
    from openpyxl.utils import range_boundaries  # slow to import

    for cells in map(bytes.decode, _MERGED.findall(xml)):
        left, first_row, right, _ = range_boundaries(cells)
        hit = [name for i, name in used.items() if left <= i + 1 <= right]
        if hit and first_row > top + 1:
            raise DemError(
                f"{origin} has merged cells at {cells}, in column '{hit[0]}'. Unmerge them "
                "and fill in each row, or remove the row if it is a note."
            )


def _refuse_uncomputed(
    page: Any, formulas: Any, top: int, used: dict[int, str], origin: str, stale: bool
) -> None:
    """A program that writes formulas saves no value for them, or 0 and a request to compute."""
    unsaved: dict[str, int] = {}
    zeros: dict[str, int] = {}
    computed = set()
    rows = zip(page.iter_rows(), formulas.iter_rows(), strict=False)
    for number, (values, typed) in islice(enumerate(rows, 1), top + 1, _ROWS_AT_MOST):
        for i, name in used.items():
            if i >= len(typed) or typed[i].data_type != "f":
                continue
            if values[i].value is None and values[i].data_type != "str":
                unsaved.setdefault(name, number)
            elif stale and (values[i].value in (0, None) or isinstance(values[i].value, time)):
                zeros.setdefault(name, number)
            else:
                computed.add(name)
    for name, number in (zeros | unsaved).items():
        if name in unsaved or name not in computed:
            raise DemError(
                f"{origin}, row {number}, column '{name}', has a formula with no saved value. "
                "Open the workbook in a spreadsheet program, recalculate it and save it."
            )
