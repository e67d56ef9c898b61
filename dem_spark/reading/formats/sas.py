"""SAS data sets and transport files, with the labels of the catalogs beside them."""

from __future__ import annotations

import mmap
import posixpath
import re
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Address
from dem_spark.errors import DemError
from dem_spark.files.faults import unless_closed
from dem_spark.files.location import Location
from dem_spark.reading.formats.clocks import DAY, since, time_of_day
from dem_spark.reading.formats.decoded import Decoded
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.reading.formats.readstat import Display, Program, ReadstatSheet, library, on_disk
from dem_spark.study.definition import Study
from dem_spark.study.words import listing

CATALOG = ".sas7bcat"

_SKIPS_DELETED_ROWS = (1, 3, 6)  # the first such version of pyreadstat
_EPOCH = datetime(1960, 1, 1)
_DATE = since(_EPOCH, DAY, whole_days=True)
_MOMENT = since(_EPOCH)
_LANGUAGE = "[A-Z]{3}"  # such as EUR or DEU
# How each format shows a number. The first pattern that fits the format's name counts.
_TEXTS = {
    f"DATETIME|DATEAMPM|MDYAMPM|NLDATM[A-Z]*|(E|B|IS|ND)8601(DT|DX|DZ|LX)|{_LANGUAGE}DFDT": _MOMENT,
    "DTDATE|DTMONYY|DTWKDATX|DTYYQC|(E|B|IS|ND)8601DN": since(_EPOCH, whole_days=True),
    "YEAR|NLDATEYR": lambda days: _DATE(days)[:4],
    "DTYEAR": lambda seconds: _DATE(seconds / DAY)[:4],
    "DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]|JULIAN|"
    "WEEK[UVW]|YYWEEK[UVW]|JULDAY|DAY|MONTH|MONNAME|WEEKDAY|DOWNAME|QTRR?|NLDATE[A-Z]*|"
    f"(E|B|IS|ND)8601DA|{_LANGUAGE}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)": _DATE,
    "TOD|TIMEAMPM": lambda seconds: time_of_day(seconds % DAY),  # These also show a date's time.
    "TIME|HHMM|MMSS|HOUR|NLTIM[A-Z]*|(E|B|IS|ND)8601(TM|TX|TZ|LZ)": time_of_day,
}
_PLAIN = re.compile(
    r"\$?(|F|CHAR|UPCASE|QUOTE|VARYING|HEX)|Z|D|E|BESTD?X?|(COMMA|DOLLAR|EURO)X?|NUMX|PERCENTN?"
    r"|NEGPAREN|PVALUE|FRACT|NL(NUM|MNY|PCT|BEST)[A-Z]*"
)
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD")

Formats = dict[str, dict[Any, str]]  # the labels of each format, by its name


def _name(format_: str) -> str:
    """A format's name without its width. No name ends in a digit."""
    return format_.upper().rstrip("0123456789.")


@lru_cache
def _display(format_: str) -> Display:
    padded = re.fullmatch(r"Z(\d+)\.?0?", format_)
    fitting = (text for names, text in _TEXTS.items() if re.fullmatch(names, _name(format_)))
    return Display(next(fitting, None), int(padded[1]) if padded else 0)


def sas_files(files: Sequence[InputFile], study: Study) -> Decoded:
    catalogs = _Catalogs()
    sheets = [_sheet(file, study) for file in files]
    for sheet in sheets:
        catalogs.label(sheet)
    return Decoded(sheets)


def _sheet(file: InputFile, study: Study) -> ReadstatSheet:
    if file.format == "sas":
        version = library(file.location, "SAS").__version__
        if tuple(map(int, re.findall(r"\d+", version))) < _SKIPS_DELETED_ROWS:
            raise DemError(
                f"pyreadstat {version} would also read the rows that SAS has deleted from "
                f"{file.location}. Upgrade it with pip install 'pyreadstat>=1.3.6'."
            )
        return ReadstatSheet(file, study, Program("SAS", "read_sas7bdat", _display))
    with file.location.open() as stream:
        if stream.read(14) == b"**COMPRESSED**":
            raise DemError(
                f"{file.location} was written by PROC CPORT, which only SAS can read. Save it as "
                ".sas7bdat, or with the XPORT engine."
            )
    sheet = ReadstatSheet(file, study, Program("SAS", "read_xport", _display))
    _check_transport(sheet, file)
    return sheet


def _check_transport(sheet: ReadstatSheet, file: InputFile) -> None:
    """pyreadstat would read a second data set as rows of the first, and not see a cut."""
    with (
        sheet.local.open() as stream,
        mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        members = sum(member.start() % 80 == 0 for member in _MEMBER.finditer(data))
        start = data.find(b"HEADER RECORD*******OBS") + 80
        rest = (len(data) - start) % sum(sheet.meta.variable_storage_width.values())
        in_a_row = bool(data[len(data) - rest :].strip(b" \0"))
    if members > 1:
        raise DemError(f"{file.location} holds {members} data sets. Save the one to use by itself.")
    if file.size % 80 or in_a_row:
        raise DemError(
            f"{file.location} is not a readable SAS file: it is cut short, or was copied as text. "
            "Copy it again, as a binary file."
        )


class _Catalogs:
    def __init__(self) -> None:
        self._beside: dict[Location, list[Location]] = {}
        self._formats: dict[Location, Formats] = {}

    def label(self, sheet: ReadstatSheet) -> None:
        used, unknown = sheet.columns(whole=False).values(), []
        for position in range(sheet.width):
            name = _name(sheet.format_of(position))
            if not _PLAIN.fullmatch(name) and not _display(name).text:
                labels = self._labels(name, sheet, needed=position in used)
                sheet.label(position, labels or {}, decoded=True)
                if labels is None and position in used:
                    unknown.append(sheet.header[position])
        if unknown:
            sheet.warnings.append(
                catalog.NO_FORMAT_CATALOG(
                    file=Address(sheet.origin), columns=listing(unknown), catalog=CATALOG
                )
            )

    def _labels(self, name: str, sheet: ReadstatSheet, needed: bool) -> dict[Any, str] | None:
        """A format's labels, from the catalog named as the file, else `formats`, else any other."""
        file = sheet.files[0].location
        try:
            catalogs = self._catalogs(file.parent)
            for stem in (posixpath.splitext(file.name)[0].lower(), "formats"):
                for source in (c for c in catalogs if c.name.lower() == stem + CATALOG):
                    if name in self._read(source):
                        return self._taken_from(sheet, source, name)
            having = [source for source in catalogs if name in self._read(source)]
            if any(self._read(source)[name] != self._read(having[0])[name] for source in having):
                rivals = listing(source.name for source in having)
                raise DemError(
                    f"{rivals} define the format {name} differently. "
                    f"Give the right one the name of {file.name}, with the ending {CATALOG}."
                )
        except DemError:
            if needed:
                raise
            return None
        return self._taken_from(sheet, having[0], name) if having else None

    def _taken_from(self, sheet: ReadstatSheet, catalog: Location, name: str) -> dict[Any, str]:
        sheet.detected["catalogs"] = sorted({*sheet.detected.get("catalogs", ()), catalog.name})
        return self._read(catalog)[name]

    def _catalogs(self, folder: Location) -> list[Location]:
        if folder not in self._beside:
            self._beside[folder] = []
            with unless_closed():
                entries = (entry.location for entry in folder.entries() if not entry.is_dir)
                self._beside[folder] = [
                    file
                    for file in entries
                    if file.name.lower().endswith(CATALOG) and file.name[0] != "."
                ]
        return self._beside[folder]

    def _read(self, catalog: Location) -> Formats:
        if catalog not in self._formats:
            read, path = library(catalog, "SAS").read_sas7bcat, on_disk(catalog).path
            try:
                labels = read(path, output_format="dict")[1].value_labels
            except Exception:  # a damaged file fails in many ways
                raise DemError(
                    f"{catalog} is not a readable SAS catalog. Save it again, or move it away to "
                    "read the codes without their labels."
                ) from None
            self._formats[catalog] = {_name(name): table for name, table in labels.items()}
        return self._formats[catalog]
