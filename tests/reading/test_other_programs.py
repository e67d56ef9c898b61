"""The types, names and folders that other programs write."""

import datetime
import json
import re
import uuid
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dem_spark as dem
from tests.reading.saving import chosen, column_of, opened, saved, table

ID = uuid.UUID("12345678-1234-5678-1234-567812345678")
MOMENT = datetime.datetime(2021, 3, 5, 8, 30)
TYPES = {
    "duration": (lambda: pa.array([datetime.timedelta(hours=36)], pa.duration("ns")), 1.5),
    "nanoseconds": (lambda: pa.array([MOMENT], pa.timestamp("ns")), MOMENT),
    "time of day": (lambda: pa.array([datetime.time(8, 30)]), "08:30:00"),
    "bytes": (lambda: pa.array(["Köln".encode()]), "Köln"),
    "true bytes": (lambda: pa.array([b"\xff\x00"]), "FF00"),
    "fixed bytes": (lambda: pa.array([b"ab"], pa.binary(2)), "ab"),
    "date64": (lambda: pa.array([MOMENT.date()], pa.date64()), MOMENT.date()),
}
if hasattr(pa, "uuid"):  # older versions of Arrow write neither of these
    TYPES["uuid"] = lambda: pa.array([ID.bytes], pa.uuid()), str(ID)
    TYPES["half"] = lambda: pa.array(np.float16([6.1])), 6.1


@pytest.mark.contract
@pytest.mark.parametrize("name", TYPES)
def test_each_parquet_type_is_read_as_a_person_reads_it(spark, tmp_path, name):
    make, value = TYPES[name]
    pq.write_table(
        pa.table({"id": [0], "arm": ["t"], "x": make(), "y": [1]}),
        tmp_path / "a.parquet",
        version="2.6",
    )
    assert column_of(opened(spark, tmp_path), "x") == [value]
    assert opened(spark, tmp_path, covariates=["y"]).read_whole().names == ["id", "arm", "x", "y"]


@pytest.mark.contract
def test_brotli_is_read(spark, tmp_path):
    path = saved(table(x=[3, 4]), tmp_path, "parquet", compression="brotli")
    assert column_of(opened(spark, path), "x") == [3, 4]


@pytest.mark.contract
@pytest.mark.parametrize("format_", ["frame", "parquet"])
def test_a_duration_is_in_days_and_says_so(spark, tmp_path, format_):
    patients = saved(table(x=pd.to_timedelta([2, 9], unit="D")), tmp_path, format_)
    source = opened(spark, patients, bins={"x": [7]}, where="x > 7 AND x > INTERVAL 3 DAYS")
    assert (column_of(source, "x"), chosen(source)) == ([2, 9], [1])
    assert "read in days" in source.warnings[0].text()


@pytest.mark.parametrize("format_", ["csv", "parquet", "frame"])
def test_a_header_is_found_however_its_words_are_joined(spark, tmp_path, format_):
    patients = table(**{"Risk Score": [1], "Größe (cm)": [2], "CD4+": [3], "CD4-": [4]})
    names = ["risk_score", "größe.cm", "cd4-"]
    source = opened(spark, saved(patients, tmp_path, format_), covariates=names)
    assert [column_of(source, name) for name in names] == [[1], [2], [4]]
    with pytest.raises(dem.DemError, match="no column 'CD4'"):
        opened(spark, saved(patients, tmp_path, format_), covariates=["CD4"])


def workbook(folder, values, edit=lambda page: None, replace=()):
    book, path = openpyxl.Workbook(), folder / "a.xlsx"
    for row in (["id", "arm", "x"], *([i, "t", value] for i, value in enumerate(values))):
        book.active.append(row)
    edit(book.active)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            for old, new in replace:
                part = re.sub(old, new, part)
            archive.writestr(name, part)
    return path


def test_strict_ooxml_and_escapes_are_read(spark, tmp_path):
    usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
    edits = [(usual, rb"http://purl.oclc.org/ooxml/\1/"), (b"CR<", b"_x000D_<")]
    path = workbook(tmp_path, ["north", "northCR"], replace=edits)
    assert column_of(opened(spark, path), "x") == ["north", "north"]


def test_zeros_stand_for_formulas_only_where_the_file_asks_to_be_computed(spark, tmp_path):
    zeros = (rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>")
    with pytest.raises(dem.DemError, match="row 2, column 'x', has a formula with no saved value"):
        opened(spark, workbook(tmp_path, ["=1+1", 5], replace=[zeros]))
    path = workbook(tmp_path, ["=1-1", 5], replace=[zeros, (b'fullCalcOnLoad="1"', b"")])
    assert column_of(opened(spark, path), "x") == [0, 5]


def test_hidden_rows_are_read_with_a_warning(spark, tmp_path):
    path = workbook(tmp_path, [1, 2], lambda page: setattr(page.row_dimensions[3], "hidden", True))
    source = opened(spark, path)
    assert (column_of(source, "x"), "1 row hidden" in source.warnings[0].text()) == ([1, 2], True)


def test_a_number_in_a_cell_is_exact_and_shown_as_its_format_pads_it(spark, tmp_path):
    path = workbook(
        tmp_path, [250, 1.234], lambda page: setattr(page["C2"], "number_format", "0.00")
    )
    source = opened(spark, path, where="x LIKE '250.0%'", decimal=",")
    assert (column_of(source, "x"), chosen(source)) == ([250, 1.234], [0])


@pytest.mark.parametrize(
    ("unit", "where"),
    [
        ("ty", "x >= 2014"),
        ("ty", "x >= '2014-01-01'"),
        ("tq", "x = '2014q4'"),
        ("tm", "x > '2014m9'"),
        ("th", "x = '2014-07-01'"),
        ("tw", "x = '2014-10-08'"),
        ("td", "x = '10oct2014'"),
        ("tc", "x > '2014-10-10 08:00'"),
    ],
)
def test_statas_date_formats(spark, tmp_path, unit, where):
    patients = table(x=pd.to_datetime(["2013-02-01 00:00", "2014-10-10 08:30"]))
    path = saved(patients, tmp_path, "dta", convert_dates={"x": unit})
    assert chosen(opened(spark, path, where=where)) == [1]


def test_statas_clock_with_leap_seconds(spark, tmp_path):
    """26 had been added by 2016, so without them this would be 26 seconds past midnight."""
    path = saved(table(x=pd.to_datetime(["2016-01-01 00:00:26"])), tmp_path, "dta")
    path.write_bytes(path.read_bytes().replace(b"%tc", b"%tC"))
    assert column_of(opened(spark, path), "x") == [datetime.date(2016, 1, 1)]


@pytest.mark.parametrize(
    ("text", "encoding", "given"),
    [("18–64 €", "cp1252", None), ("Köln", "utf-8", None), ("Київ", "cp1251", "cp1251")],
)
def test_the_text_of_old_stata_files_is_decoded(spark, tmp_path, text, encoding, given):
    stored = text.encode(encoding).decode("latin-1")
    labels = {"y": {1: stored}}
    path = saved(table(x=[stored], y=[1]), tmp_path, "dta", version=117, value_labels=labels)
    source = opened(spark, path, covariates=["x", "y"], encoding=given)
    assert (column_of(source, "x"), column_of(source, "y"), source.warnings) == ([text], [text], [])


def put(folder, name, id_=None, text=""):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    content = text.encode() if id_ is None else table(id=[id_]).to_parquet()
    (folder / name).write_bytes(content)


@pytest.mark.contract
def test_null_partitions_markers_and_files_of_any_name(spark, tmp_path):
    names = ["g=2/000000_0", "g=NULL/data.0.parq", "g=__HIVE_DEFAULT_PARTITION__/part.c000"]
    for id_, name in enumerate([*names, "g=2/000000_0.bak"]):
        put(tmp_path, name, id_)
    for marker in ("g=2_$folder$", "g=2/000001_0", "_SUCCESS"):
        put(tmp_path, marker)
    source = opened(spark, tmp_path, covariates=["g"])
    assert column_of(source, "g") == [2, None, None]
    assert [warning.text() for warning in source.warnings] == [
        "Not read, because they are not tables: '000000_0.bak'."
    ]


@pytest.mark.parametrize("given", ["", "g=a%3Ab", "*/*.parquet"])
def test_only_what_a_stream_committed_is_read(spark, tmp_path, given):
    for id_ in range(4):
        put(tmp_path, f"g=a%3Ab/{id_}.parquet", id_)
    for log, id_ in (("8", 3), ("9.compact", 0), ("10", 1), (".11.tmp", 2)):
        entry = {"path": f"s3://elsewhere/t/g=a%253Ab/{id_}.parquet", "action": "add"}
        put(tmp_path, f"_spark_metadata/{log}", text=f"v1\n{json.dumps(entry)}")
    source = opened(spark, tmp_path / given)
    assert (column_of(source, "id"), "2 files" in source.warnings[0].text()) == ([0, 1], True)
    assert source.warnings[0].paths == {"log": str(tmp_path / "_spark_metadata")}


def test_only_what_databricks_committed_is_read(spark, tmp_path):
    names = [f"part-0-tid-{tid}-{i}-c000.parquet" for i, tid in enumerate((1, 2, 2, 3))]
    for id_, name in enumerate(names):  # overwritten, committed, a lost attempt, a failed job
        put(tmp_path, name, id_)
    put(tmp_path, "_committed_1", text=json.dumps({"added": names[:1], "removed": []}))
    put(tmp_path, "_committed_2", text=json.dumps({"added": names[1:2], "removed": names[:1]}))
    put(tmp_path, "_started_3")
    assert column_of(opened(spark, tmp_path), "id") == [1]
    put(tmp_path, "other.parquet", 9)
    with pytest.raises(dem.DemError, match=r"other\.parquet is in none of.*_committed_"):
        opened(spark, tmp_path)


def test_a_pandas_period_is_read_as_it_prints(spark, tmp_path):
    path = saved(table(x=pd.PeriodIndex(["2019", "2021", None], freq="Y")), tmp_path, "parquet")
    source = opened(spark, path, where="x <= 2020")
    assert (column_of(source, "x"), chosen(source)) == (["2019", "2021", None], [0])
