"""Excel workbooks. openpyxl is used directly, because pandas turns #DIV/0! into a missing value."""

from __future__ import annotations

import io
import warnings
import zipfile
from itertools import islice
from typing import Any

from dem_spark.errors import DemError
from dem_spark.reading.formats.dialect import best_header, header_score
from dem_spark.reading.formats.sheets import HeldSheet
from dem_spark.reading.listing import InputFile
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.words import BLANKS, listing, number_text, positions

_MERGED_CELLS_CHECKED_UP_TO = 10 << 20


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
            unpacked = sum(item.file_size for item in archive.infolist())
        if unpacked > limits.WORKBOOK_UNPACKED_BYTES:
            raise too_large
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
            return _read(file, data, study, lazily=unpacked > _MERGED_CELLS_CHECKED_UP_TO)
    except DemError:
        raise
    except Exception:  # a damaged archive fails in many ways
        raise DemError(
            f"{file.location} is not a readable .xlsx workbook: it is damaged, cut short or "
            "protected by a password. Save it again, or as CSV."
        ) from None


def _read(file: InputFile, data: bytes, study: Study, lazily: bool) -> HeldSheet:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=lazily, data_only=True)
    for candidate in book.worksheets if lazily else ():
        candidate.reset_dimensions()  # many writers declare a wrong size
    page = _choose_page(book.worksheets, study, file)
    rows = _texts(page, None)
    origin = f"{file.location} (sheet '{page.title}')"
    top = best_header(rows[: limits.TITLE_ROWS + 1], study, origin)
    body = [
        (n, row) for n, row in enumerate(rows[top + 1 :], top + 2) if "".join(row).strip(BLANKS)
    ]
    sheet = HeldSheet(file, rows[top], body, study, unit=f"sheet '{page.title}', row")
    sheet.detected |= {"sheet": page.title, "header_line": top + 1}
    used = {i: name for name, i in sheet.columns(whole=False).items() if i < sheet.width}
    for merged in () if lazily else page.merged_cells.ranges:
        hit = [name for i, name in used.items() if merged.min_col <= i + 1 <= merged.max_col]
        if hit and merged.min_row > top + 1:
            raise DemError(
                f"{origin} has merged cells at {merged.coord}, in column '{hit[0]}'. Unmerge them "
                "and fill in each row, or remove the row if it is a note."
            )
    if any("" in sheet.cells(i) for i in used) or len(body) < len(rows) - top - 1:
        formulas = load_workbook(io.BytesIO(data), read_only=True)[page.title]
        _refuse_uncomputed(page, formulas, top, used, origin)
    return sheet


def _choose_page(pages: list[Any], study: Study, file: InputFile) -> Any:
    titles = [page.title for page in pages]
    if study.sheet:
        found = positions(study.sheet, titles)
        if not found:
            raise DemError(
                f"{file.location} has no sheet '{study.sheet}'. Set `sheet` to one of "
                f"{listing(titles)}."
            )
        return pages[found[0]]
    visible = [page for page in pages if page.sheet_state == "visible"] or pages
    scores = [
        max((header_score(row, study) for row in _texts(page, limits.TITLE_ROWS + 1)), default=0)
        for page in visible
    ]
    best = [page for page, score in zip(visible, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores):
        raise DemError(
            f"{file.location} has the study's columns on several sheets: "
            f"{listing(page.title for page in best)}. Set `sheet` to one, or save each as a file."
        )
    return best[0]


def _texts(page: Any, most: int | None) -> list[list[str]]:
    rows = islice(page.iter_rows(values_only=True), most)
    return [
        ["" if v is None else number_text(v) if isinstance(v, float) else str(v) for v in row]
        for row in rows
    ]


def _refuse_uncomputed(
    page: Any, formulas: Any, top: int, used: dict[int, str], origin: str
) -> None:
    """A workbook that a program wrote can hold formulas whose values were never saved."""
    formulas.reset_dimensions()
    rows = zip(page.iter_rows(), formulas.iter_rows(), strict=False)
    for number, (values, typed) in islice(enumerate(rows, 1), top + 1, None):
        for i, name in used.items():
            is_formula = i < len(typed) and typed[i].data_type == "f"
            if is_formula and values[i].value is None and values[i].data_type != "str":
                raise DemError(
                    f"{origin}, row {number}, column '{name}', has a formula with no saved value. "
                    "Open the workbook in a spreadsheet program and save it."
                )
