"""Every file format, with its endings, its first bytes and its decoder."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from dem_spark.files.location import Location
from dem_spark.reading.formats.decoded import Decoded
from dem_spark.reading.formats.excel import excel_sheet
from dem_spark.reading.formats.input_file import InputFile
from dem_spark.reading.formats.parquet import parquet_files
from dem_spark.reading.formats.sas import sas_files
from dem_spark.reading.formats.sheets import Sheet
from dem_spark.reading.formats.spss import spss_sheet
from dem_spark.reading.formats.stata import stata_sheet
from dem_spark.reading.formats.tables import versioned_tables
from dem_spark.reading.formats.text import text_files
from dem_spark.study.definition import Study

Decoder = Callable[[Sequence[InputFile], Study], Decoded]


class Format(NamedTuple):
    decode: Decoder
    endings: tuple[str, ...] = ()
    starts: tuple[bytes, ...] = ()  # the first bytes, by which a file of any name is known


def _each(sheet: Callable[[InputFile, Study], Sheet]) -> Decoder:
    return lambda files, study: Decoded([sheet(file, study) for file in files])


FORMATS = {
    "parquet": Format(parquet_files, (".parquet", ".pq"), (b"PAR1",)),
    "text": Format(text_files, (".csv", ".tsv", ".tab", ".txt", ".psv", ".dat", ".gz", "")),
    "excel": Format(_each(excel_sheet), (".xlsx", ".xlsm"), (b"PK\x03\x04",)),
    "stata": Format(_each(stata_sheet), (".dta",), (b"<stata_dta>",)),
    "spss": Format(_each(spss_sheet), (".sav", ".zsav"), (b"$FL2", b"$FL3")),
    "sas": Format(sas_files, (".sas7bdat",), (bytes(12) + b"\xc2\xea\x81\x60",)),
    "xport": Format(sas_files, (".xpt", ".xport"), (b"HEADER RECORD***",)),
    "delta": Format(versioned_tables),
    "iceberg": Format(versioned_tables),
    "hudi": Format(versioned_tables),
}


def by_ending(ending: str) -> str | None:
    return next((name for name, known in FORMATS.items() if ending in known.endings), None)


def by_content(location: Location) -> str | None:
    with location.open() as stream:
        start = stream.read(16)
    return next((name for name, known in FORMATS.items() if start.startswith(known.starts)), None)
