"""One small table, and the ways in which people save it."""

import csv
import gzip
import io
import unicodedata

import pytest

from dem_spark.reading.listing import list_input
from dem_spark.reading.opening import FileInput
from dem_spark.settings.parsing import parse_study
from tests.conftest import as_large_text

HEADER = ["id", "arm", "age", "site", "code", "dose", "day", "death"]
TABLE = [
    ["90071992547409931", "t", "70", "Köln", "007", "1.5", "2013-02-01", "1"],
    ["90071992547409932", "c", "70.5", "Köln", "7", "2", "2013-02-13", "0"],
    ["3", "t", "", 'St. Mary\'s; "A", B|C', "7", "2", "2013-02-01", "0"],
    ["4", "c", "81", "None", "", "", "", "1"],
    ["5", "c", "59.25", "Köln", "A€", "1.5", "2013-12-31", "0"],
]
SETTINGS = {
    "id": "id",
    "treatment": "arm",
    "treated": "t",
    "covariates": ["age", "site", "code", "dose", "day"],
    "bins": {"age": [60]},
    "outcomes": ["death"],
}


def text(rows=None, separator=",", end="\n", **options):
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator=end, **options)
    writer.writerows([HEADER, *TABLE] if rows is None else rows)
    return stream.getvalue()


def changed(**cells):
    """The table with cells replaced: age_0="70,0" is the first row's age."""
    rows = [list(row) for row in TABLE]
    for key, value in cells.items():
        name, _, row = key.partition("_")
        rows[int(row)][HEADER.index(name)] = value
    return [HEADER, *rows]


def with_note(note):
    return [[*HEADER, "note"], *([*row, note] for row in TABLE)]


FORMS = {
    "semicolons": text(separator=";"),
    "tabs": text(separator="\t"),
    "bars": text(separator="|"),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "mixed ends": text().replace("\n", "\r\n", 2),
    "no last end": text().rstrip(),
    "bom": text().encode("utf-8-sig"),
    "utf-16": text(separator="\t", end="\r\n").encode("utf-16"),
    "utf-16 big-endian, unmarked": text().encode("utf-16-be"),
    "windows-1252": text().encode("cp1252"),
    "gzip": gzip.compress(text().encode()),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "line breaks in a field": text(with_note('two\nlines, "quoted"\n')),
    "line breaks and windows-1252": text(with_note("a\r\nb"), end="\r\n").encode("cp1252"),
    "line breaks, title and mixed ends": "Export\n\n"
    + text(with_note("a\nb")).replace('b"\n', 'b"\r\n', 2),
    "titles": 'Registry "export\nsep=,\n\nage,2013\n' + text(),
    "empty rows": text([HEADER, TABLE[0], [], [" "], [""] * 8, *TABLE[1:], [""] * 3]),
    "empty columns": text([[*row, "", ""] for row in (HEADER, *TABLE)]),
    "separator ends each row": text([HEADER, *([*row, ""] for row in TABLE)]),
    "header case and spaces": text([[f" {name.upper()} " for name in HEADER], *TABLE]),
    "other order": text([row[::-1] for row in (HEADER, *TABLE)]),
    "spaces": text(changed(site_0=" Köln\xa0", age_0=" 70 ", id_2=" 3", arm_1="c~")).replace(
        "~", "\x00"
    ),
    "space after separator": text(quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "decomposed": text(changed(site_1=unicodedata.normalize("NFD", "Köln"))),
    "full width": text(changed(age_0="７０", arm_0="ｔ")),
    "case": text(changed(site_1="KÖLN", arm_1="C")),
    "numbers": text(changed(age_0="70.0", age_3="8.1e+01", dose_1="2.0", code_2="7.0", id_2="3.0")),
    "decimal comma": text(changed(age_0="70,0", age_1="70,5", age_4="59,250", dose_0="1,5"), ";"),
    "missing words": text(changed(age_2="NA", code_3="#N/A", dose_3="NaN", day_3="null")),
    "dates": text(
        changed(
            day_0="1.2.2013", day_1="13.02.2013", day_2="01FEB2013", day_4="2013/12/31 00:00:00"
        )
    ),
    "us dates": text(changed(day_0="2/1/2013", day_1="2/13/2013", day_2="Feb 1, 2013")),
}


def save(folder, content, name="patients.csv"):
    data = content if isinstance(content, bytes) else content.encode()
    path = folder / (name + ".gz" * data.startswith(b"\x1f\x8b"))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def source(spark, paths, large=False, **settings):
    """`large` sends text files the way of those that are too large for the driver."""
    study = parse_study({**SETTINGS, "input": paths, **settings}, has_patients=False)
    with pytest.MonkeyPatch.context() as patch:
        if large:
            as_large_text(patch)
        return FileInput(list_input(study.input.paths), study).open(spark)


def frame_of(opened):
    names = opened.patients.names
    return opened.patients.rows.select(*(f"c{i}" for i in range(len(names)))).toDF(*names)


def read(spark, paths, large=False, **settings):
    found = [row.asDict() for row in frame_of(source(spark, paths, large, **settings)).collect()]
    return sorted(found, key=lambda row: str(row["id"]))
