"""Stata files, through pandas: the codes, with their labels beside them."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import pandas as pd
from pandas.io.stata import StataReader

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.errors import DemError
from dem_spark.files.encodings import legacy_decoder
from dem_spark.muting import muted
from dem_spark.reading.formats.clocks import DAY, time_of_day
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.reading.formats.notes import Notes
from dem_spark.reading.formats.sheets import HeldSheet
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.words import number_text

_EPOCH = datetime(1960, 1, 1)
_DATE_FORMAT = re.compile(r"%-?(?:t([cCdwmqh])|d)")
_MONTHS = {"m": 1, "q": 3, "h": 6}
# The days that began after a leap second, which %tC counts (IERS Bulletin C).
_LEAPS = sorted(
    [datetime(y, 7, 1) for y in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [
        datetime(y, 1, 1)
        for y in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
    ]
)


class _Reader(StataReader):
    """pandas reads old text in a new file as Latin-1, and tells of it only by a warning."""

    met_old_text = False

    def _decode(self, s: bytes) -> str:
        text = str(super()._decode(s))
        if not text.isascii() and text.encode() != s.partition(b"\0")[0]:
            self.met_old_text = True
        return text


def stata_sheet(file: InputFile, study: Study) -> HeldSheet:
    if file.size > limits.LABELLED_BYTES:
        raise DemError(
            f"{file.location} is over {limits.LABELLED_BYTES >> 30} GB, the limit for a Stata "
            "file. Save it as CSV or Parquet."
        )
    data = file.location.read()
    try:
        # pandas gives its warnings in the name of its caller.
        with muted(module=f"{__name__}|pandas.io.stata"), _Reader(io.BytesIO(data)) as reader:
            table = reader.read(convert_dates=False, convert_categoricals=False)
            sets = reader.value_labels()
            labels = [sets.get(name, {}) for name in _header(reader, "lbllist")]
            titles = list(reader.variable_labels().values())
            formats = zip(table.items(), _header(reader, "fmtlist"), strict=True)
            columns = [_texts(column, format_) for (_, column), format_ in formats]
            unicode = _header(reader, "format_version") >= 118
    except Exception:  # a damaged file fails in many ways
        raise DemError(
            f"{file.location} is not a readable Stata file: it is damaged or cut short. "
            "Save it again, or as CSV."
        ) from None
    texts = {*table.columns, *titles, *(label for by_code in labels for label in by_code.values())}
    texts.update(
        *(cells for cells, dtype in zip(columns, table.dtypes, strict=True) if dtype.kind == "O")
    )
    notes: list[Diagnostic] = []
    decode: Callable[[str], str] = str
    if not unicode:  # up to Stata 13, a file names no encoding
        decode = legacy_decoder(texts, file.location, study.input.encoding, notes)
    elif reader.met_old_text:
        decode = _from_windows
    changed = {text: new for text in texts if not text.isascii() and (new := decode(text)) != text}
    if changed:
        columns = [[changed.get(text, text) for text in cells] for cells in columns]
    rows = enumerate(zip(*columns, strict=True), 1)
    sheet = HeldSheet(file, [changed.get(n, n) for n in table.columns], rows, study, "observation")
    sheet.warnings += notes
    for i, dtype in enumerate(table.dtypes):
        if dtype.kind != "O":
            decoded = {
                str(code): changed.get(label, label) for code, label in labels[i].items() if label
            }
            sheet.notes[i] = Notes(decoded, numbers=set(columns[i]) if dtype.kind == "f" else set())
    for i, title in enumerate(titles):
        sheet.notes[i].title = changed.get(title, title)
    return sheet


def _header(reader: Any, name: str) -> Any:
    """A field of the header. pandas 2 put an underscore before these, with no other way in."""
    return getattr(reader, f"_{name}" if hasattr(reader, f"_{name}") else name)


def _texts(column: pd.Series, format_: str) -> list[str]:
    codes, values = pd.factorize(column)  # a missing value gets -1
    dated = _DATE_FORMAT.match(format_)
    if column.dtype.kind == "O":
        texts = list(values)
    elif dated and dated[1] in ("c", "C") and _are_times_of_day(values):
        texts = [time_of_day(float(value) / 1000) for value in values]
    elif dated:
        texts = [_date(float(value), dated[1] or "d") for value in values]
    else:  # NumPy's own scalars print a single-precision 0.1 as 0.1
        texts = [number_text(float(str(v))) for v in values.to_numpy().astype(column.dtype)]
    texts.append("")
    return [texts[code] for code in codes.tolist()]


def _are_times_of_day(milliseconds: pd.Index) -> bool:
    """Stata keeps a time of day as one on 1 January 1960, whatever the format shows of it."""
    return bool(((milliseconds >= 0) & (milliseconds <= DAY * 1000)).all())


def _date(value: float, unit: str) -> str:
    """A week, month, quarter or half-year is its first day. A year (%ty) stays a number."""
    whole = int(value // 1)
    try:
        if unit in _MONTHS:
            years, month = divmod(whole * _MONTHS[unit], 12)
            return str(datetime(1960 + years, month + 1, 1))
        if unit == "w":
            return str(datetime(1960 + whole // 52, 1, 1) + timedelta(weeks=whole % 52))
        moment = _EPOCH + (timedelta(days=whole) if unit == "d" else timedelta(milliseconds=whole))
    except (OverflowError, ValueError):  # Stata shows the number too
        return number_text(value)
    for leap in _LEAPS if unit == "C" else ():
        if moment >= leap:
            moment -= timedelta(seconds=1)
    return str(moment)


def _from_windows(text: str) -> str:
    return re.sub("[\x80-\x9f]", lambda c: c[0].encode("latin-1").decode("cp1252", "replace"), text)
