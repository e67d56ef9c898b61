"""SAS and SPSS files."""

import datetime
import shutil
import sys

import pandas as pd
import pytest

import dem_spark as dem
from tests.cohorts import STUDY, assert_same_figures, match, registry, rows
from tests.conftest import SHARED_DATA
from tests.reading.saving import chosen, column_of, opened, saved, table


@pytest.fixture
def theirs():
    """Files that the programs themselves wrote."""
    if not (SHARED_DATA / "formats").exists():
        pytest.skip("the SAS and SPSS files are not in ../shared/data; they are not ours to ship")
    return SHARED_DATA / "formats"


def read(spark, path, treatment, *columns, **settings):
    """The rows of these columns, as the pipeline sees them."""
    given = {"treatment": treatment, "treated": "1", "covariates": list(columns), "id": None}
    patients = opened(spark, path, **given | settings).patients
    found = patients.rows.select(*map(patients.column, (treatment, *columns))).collect()
    return sorted(map(tuple, found), key=str)


@pytest.mark.parametrize("name", ["sample.sav", "sample.sas7bdat", "sample.xpt"])
def test_numbers_dates_and_times_are_those_that_the_program_exported(spark, theirs, name):
    columns = ("mychar", "mynum", "mydate", "dtime", "mytime")
    found = read(spark, theirs / name, *columns)
    assert found[1] == ("b", 1.2, datetime.date(1880, 5, 6), "1880-05-06 10:10:10", "23:10:10")
    assert [row[:3] for row in found] == read(spark, theirs / "sample.csv", *columns[:3])


def test_spss_labels_stand_for_codes_and_declared_codes_are_missing(spark, theirs):
    found = read(spark, theirs / "sample_missing.sav", "mychar", "mynum", "mylabl", "myord")
    assert found[:2] == [("Z", None, None, None), ("a", 1.1, "Male", "low")]
    assert found[-1] == (None, None, None, None)


def test_sas_special_missing_values_are_missing(spark, theirs):
    found = read(spark, theirs / "missing_test.sas7bdat", "var9", "var2", "var6", "var7", "var8")
    assert found == [(1, None, None, None, None)]


def test_sas_labels_come_from_the_catalog_beside_the_file(spark, theirs, tmp_path):
    shutil.copy(theirs / "test_data_linux.sas7bdat", tmp_path)
    study = {"treatment": "SEXA", "covariates": ["SEXB"], "id": "ID"}
    assert (
        "formats of 'SEXA', 'SEXB' are in no .sas7bcat"
        in opened(spark, tmp_path, **study).warnings[0].text()
    )
    shutil.copy(theirs / "test_formats_linux.sas7bcat", tmp_path)
    expected = sorted(pd.read_csv(theirs / "sas_formatted.csv").itertuples(index=False, name=None))
    assert read(spark, tmp_path, "ID", "SEXA", "SEXB") == expected
    (tmp_path / "formats.sas7bcat").write_bytes(b"cut")
    with pytest.raises(dem.DemError, match=r"formats\.sas7bcat is not a readable SAS catalog"):
        opened(spark, tmp_path, **study)


@pytest.mark.contract
@pytest.mark.parametrize("format_", ["sav", "xpt"])
def test_a_study_gives_the_result_of_its_frame_and_keeps_the_other_columns(
    spark, tmp_path, format_
):
    patients = registry(200).assign(note="Köln")
    path = saved(patients, tmp_path, format_, column_labels={"age": "Größe"})
    result = match(spark, path, **STUDY)
    assert_same_figures(result, match(spark, patients, **STUDY))
    assert "Größe, mean (SD)" in list(result.table1().Characteristic)
    assert {(row["note"], row["year"]) for row in rows(result.matched)} == {
        ("Köln", year) for year in (2013, 2014, 2015)
    }


def test_spss_text_codes_ranges_and_padded_ids(spark, tmp_path):
    patients = table(ward=["A", "?", "B", "A"], dose=[1.234, 995, 2.5, 990.0], nhs=[7, 8, 9, 10])
    options = {
        "missing_ranges": {"ward": ["?"], "dose": [{"lo": 990, "hi": 999}]},
        "variable_value_labels": {"ward": {"A": "Acute", "B": "Burns"}},
        "variable_format": {"nhs": "N4"},
    }
    path = saved(patients, tmp_path, "sav", **options)
    source = opened(spark, path, covariates=["ward", "dose"], where="ward = 'Acute' OR dose > 2")
    assert column_of(source, "ward") == ["Acute", None, "Burns", "Acute"]
    assert column_of(source, "dose") == [1.234, None, 2.5, None]
    assert chosen(source) == [0, 2, 3]
    assert column_of(opened(spark, path, covariates=["nhs"], verbatim=["nhs"]), "nhs") == [
        "0007",
        "0008",
        "0009",
        "0010",
    ]


@pytest.mark.parametrize(
    ("format_", "number", "shown"),
    [
        ("DDMMYYP10.", 21310, datetime.date(2018, 5, 6)),
        ("EURDFDD8.", -1, datetime.date(1959, 12, 31)),
        ("MONYY7.", 21310.5, datetime.date(2018, 5, 6)),
        ("DTDATE9.", 1841220610, datetime.date(2018, 5, 6)),
        ("YEAR4.", 21310, 2018),
        ("COMMA8.", 21310, 21310),
    ],
)
def test_a_sas_format_says_what_a_number_is(spark, tmp_path, format_, number, shown):
    path = saved(table(day=[number, None]), tmp_path, "xpt", variable_format={"day": format_})
    source = opened(spark, path, covariates=["day"])
    assert (column_of(source, "day"), source.warnings) == ([shown, None], [])


def test_a_yes_with_the_code_0_gets_a_warning(spark, tmp_path):
    labels = {"death": {0: "Yes", 1: "No"}}
    path = saved(table(death=[0, 1]), tmp_path, "sav", variable_value_labels=labels)
    source = opened(spark, path, outcomes=["death"])
    assert column_of(source, "death") == ["Yes", "No"]
    assert "'Yes' for its code 0, which therefore counts as the event" in source.warnings[0].text()


def test_a_transport_file_in_a_windows_encoding(spark, tmp_path):
    path = saved(table(town=["K#ln", "Bonn"]), tmp_path, "xpt")
    path.write_bytes(path.read_bytes().replace(b"K#ln", "Köln".encode("cp1252")))
    assert column_of(opened(spark, path, covariates=["town"]), "town") == ["Köln", "Bonn"]


@pytest.mark.parametrize(
    ("format_", "damage", "said"),
    [
        ("sav", lambda data: data[:-300], "cut short"),
        ("xpt", lambda data: data[:-300], "cut short"),
        ("xpt", lambda data: data[:-320], "cut short"),
        ("xpt", lambda data: data + data[240:], "holds 2 data sets"),
        ("xpt", lambda data: b"**COMPRESSED** " * 9, "PROC CPORT"),
    ],
)
def test_a_file_that_would_give_other_rows_is_refused(spark, tmp_path, format_, damage, said):
    path = saved(registry(50), tmp_path, format_)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(dem.DemError, match=said):
        match(spark, path, **STUDY)


def test_without_the_extra_the_message_says_what_to_install(spark, tmp_path, monkeypatch):
    path = saved(registry(50), tmp_path, "sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(dem.DemError, match=r"pip install 'dem-spark\[spss\]'"):
        match(spark, path, **STUDY)


@pytest.mark.parametrize(("count", "warned"), [(None, True), ("N", False)])
def test_weight_by_is_named_unless_it_is_the_count(spark, tmp_path, count, warned):
    rows = table(note=["a" * 20, "b"], n=[50, 70], age=[60, 70])
    path = saved(rows, tmp_path, "sav", column_labels={"x": "Seven b"}, missing_ranges={"x": [9]})
    data = bytearray(path.read_bytes())
    assert not opened(spark, path).warnings
    data[76] = 7  # The header counts records, and the note has three.
    path.write_bytes(data)
    said = [warning.text() for warning in opened(spark, path, count=count).warnings]
    assert ["weighted by 'n'" in text and "`count`" in text for text in said] == [True] * warned


def test_a_pyreadstat_that_reads_deleted_rows_is_refused(spark, tmp_path, monkeypatch):
    (tmp_path / "a.sas7bdat").write_bytes(b"never read")
    monkeypatch.setattr("pyreadstat.__version__", "1.3.5")
    with pytest.raises(dem.DemError, match=r"deleted .*pyreadstat>=1\.3\.6"):
        opened(spark, tmp_path / "a.sas7bdat")
