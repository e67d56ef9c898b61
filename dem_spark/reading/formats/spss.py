"""SPSS files. The codes that a file declares as missing are missing."""

from __future__ import annotations

import re
import struct
from datetime import datetime
from functools import lru_cache

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Address
from dem_spark.reading.formats.clocks import DAY, since, time_of_day
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.reading.formats.readstat import Display, Program, ReadstatSheet
from dem_spark.study.definition import Study
from dem_spark.study.words import number_text, positions

_HEADER_BYTES, _VARIABLE = 176, 2
_EPOCH = datetime(1582, 10, 14)
_DAYS = ("DATE", "ADATE", "EDATE", "JDATE", "SDATE", "QYR", "MOYR", "WKYR")
_TEXTS = {
    **dict.fromkeys(_DAYS, since(_EPOCH, whole_days=True)),
    **dict.fromkeys(("DATETIME", "YMDHMS"), since(_EPOCH)),
    **dict.fromkeys(("TIME", "MTIME"), time_of_day),
    "DTIME": lambda seconds: number_text(seconds / DAY),
}


@lru_cache
def _display(format_: str) -> Display:
    padded = re.fullmatch(r"N(\d+)(\.0)?", format_)
    name = format_.rstrip("0123456789.")
    return Display(_TEXTS.get(name), int(padded[1]) if padded else 0, name == "DTIME")


def spss_sheet(file: InputFile, study: Study) -> ReadstatSheet:
    sheet = ReadstatSheet(file, study, Program("SPSS", "read_sav", _display))
    for position, name in enumerate(sheet.meta.column_names):
        sheet.label(position, sheet.meta.variable_value_labels.get(name, {}))
    weight = _weight(sheet)
    if weight is not None and weight not in positions(study.analysis.count or "", sheet.header):
        sheet.warnings.append(catalog.WEIGHT_BY(sheet.header[weight], file=Address(sheet.origin)))
    return sheet


def _weight(sheet: ReadstatSheet) -> int | None:
    """The position of the column of WEIGHT BY, which pyreadstat does not tell.

    The header counts the variables' records from 1, and a text has one for each eight bytes. So
    the column is found as the so-manyth number.
    """
    with sheet.local.open() as stream:
        header = stream.read(_HEADER_BYTES)
        order = "<" if struct.unpack_from("<i", header, 64)[0] in (2, 3) else ">"
        (records,), numbers, width = struct.unpack_from(f"{order}i", header, 76), 0, None
        for _ in range(records):
            kind, width, has_label, missing = struct.unpack_from(f"{order}4i", stream.read(32))
            if kind != _VARIABLE:
                return None
            label = struct.unpack(f"{order}i", stream.read(4))[0] if has_label else 0
            stream.read(-(-label // 4) * 4 + 8 * abs(missing))
            numbers += width == 0
    numeric = [position for position in range(sheet.width) if not sheet.is_text(position)]
    return numeric[numbers - 1] if width == 0 else None
