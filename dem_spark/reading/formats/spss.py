"""SPSS files. The codes that a file declares as missing are missing."""

from __future__ import annotations

import re
from datetime import datetime
from functools import lru_cache

from dem_spark.reading.formats.clocks import DAY, since, time_of_day
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.reading.formats.readstat import Display, Program, ReadstatSheet
from dem_spark.study.definition import Study
from dem_spark.study.words import number_text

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
    return Display(_TEXTS.get(format_.rstrip("0123456789.")), int(padded[1]) if padded else 0)


def spss_sheet(file: InputFile, study: Study) -> ReadstatSheet:
    sheet = ReadstatSheet(file, study, Program("SPSS", "read_sav", _display))
    for position, name in enumerate(sheet.meta.column_names):
        sheet.label(position, sheet.meta.variable_value_labels.get(name, {}))
    return sheet
