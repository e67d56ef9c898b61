"""Excel, Stata and Parquet files, and folders of them."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.engine.abilities import runs_here
from dem_spark.study import limits
from tests.cohorts import STUDY, assert_same_figures, match, registry
from tests.reading.exported import HEADER, TABLE, frame_of, read, save, source, text


@pytest.fixture(scope="module")
def clean(spark):
    return match(spark, registry(), **STUDY, by=["year"])


def workbook(folder, edit=lambda book: None):
    book = openpyxl.Workbook()
    for row in (["Export"], [], HEADER, *TABLE):
        book.active.append(row)
    book.active["C4"], book.active["G4"] = 70, datetime.datetime(2013, 2, 1)
    book.create_sheet("Read me", 0).append(["age is in years"])
    edit(book)
    book.save(folder / "patients.xlsx")
    return folder / "patients.xlsx"


def test_a_workbook_reads_as_the_csv(spark, tmp_path):
    assert read(spark, workbook(tmp_path)) == read(spark, save(tmp_path, text()))
    twice = workbook(tmp_path, lambda book: book.copy_worksheet(book["Sheet"]))
    assert len(read(spark, twice, sheet="sheet copy")) == 5


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda book: book["Sheet"].cell(5, 3, "#DIV/0!"), "row 5, column 'age', holds text"),
        (lambda book: book["Sheet"].cell(5, 3, "=1+1"), "row 5, column 'age', has a formula"),
        (lambda book: book["Sheet"].merge_cells("D4:D5"), "merged cells at D4:D5"),
        (lambda book: book.copy_worksheet(book["Sheet"]), "several sheets.*`sheet`"),
    ],
)
def test_a_workbook_nulls_nothing_in_silence(spark, tmp_path, edit, message):
    with pytest.raises(dem.DemError, match=message):
        read(spark, workbook(tmp_path, edit))


def test_a_workbook_past_the_limit_is_refused(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_UNPACKED_BYTES", 100)
    with pytest.raises(dem.DemError, match="over the limit for a workbook"):
        read(spark, workbook(tmp_path))


def test_excel_stata_and_parquet_together_give_the_clean_figures(spark, tmp_path, clean):
    first, second, third = (rows for _, rows in registry().groupby("year"))
    first.to_excel(tmp_path / "a.xlsx", index=False)
    second.astype({"sex": "category", "age": "float32"}).to_stata(
        tmp_path / "b.dta", write_index=False, value_labels={"death": {0: "alive", 1: "dead"}}
    )
    third.to_parquet(tmp_path / "c.parquet")
    (tmp_path / "README.md").write_text("About the export")
    result = match(spark, tmp_path, **STUDY, by=["year"])
    assert_same_figures(result, clean)
    assert "code 1, 'dead', counts as the event" in result.warnings[0]


def test_stata_labels_outrank_their_codes(spark, tmp_path):
    patients = pd.read_csv(io.StringIO(text()), dtype=str).fillna("")
    patients["death"] = pd.Categorical(["ja", "nein", "nein", "ja", "nein"])  # ja has the code 0
    patients.to_stata(tmp_path / "a.dta", write_index=False, version=118)
    assert [row["death"] for row in read(spark, tmp_path / "a.dta")] == [
        "nein",
        "ja",
        "nein",
        "ja",
        "nein",
    ]


@pytest.mark.contract
def test_hive_folders_of_pandas_parquet_are_aligned_by_name(spark, tmp_path, clean):
    widths = [{"grade": "int8", "age": "float32"}, {"grade": "float64", "sex": "category"}, {}]
    for (year, rows), types in zip(registry().groupby("year"), widths, strict=True):
        rows = (
            rows.drop(columns="year")
            .astype(types)
            .assign(seen=pd.Timestamp("2013-01-02 03:04:05.000006"))
        )
        if year == 2014:
            rows = rows.rename(columns=str.upper).iloc[:, ::-1].assign(extra=1)
        (tmp_path / f"year={year}").mkdir()
        rows.to_parquet(tmp_path / f"year={year}" / "part.parquet", version="2.6")
    inputs = [tmp_path / "year=*", tmp_path / "year=2013" / "part.parquet"]
    result = match(spark, inputs, **STUDY, by=["year"])
    assert_same_figures(result, clean, ["summary", "effects", "attrition"])
    seen = result.matched.selectExpr("CAST(seen AS STRING)").distinct().collect()
    assert [row[0] for row in seen] == ["2013-01-02 03:04:05.000006"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda rows: rows.drop(columns="sex"), r"b\.parquet has no column 'sex'"),
        (
            lambda rows: rows.astype({"grade": str}),
            r"'grade' is string in .*b\.parquet, but bigint in .*a\.parquet",
        ),
    ],
)
def test_a_file_that_does_not_fit_is_named(spark, tmp_path, edit, message):
    registry(20).to_parquet(tmp_path / "a.parquet")
    edit(registry(20)).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(dem.DemError, match=message):
        match(spark, tmp_path, **STUDY)


@pytest.mark.contract
def test_a_named_file_that_spark_would_skip_is_read_or_refused(spark, tmp_path):
    path = save(tmp_path, registry(20).to_parquet(), "_part.parquet")
    if runs_here(spark):
        assert len(read(spark, path, covariates=["age"])) == 20
    else:
        with pytest.raises(dem.DemError, match="Rename it"):
            read(spark, path, covariates=["age"])


@pytest.mark.contract
def test_a_column_with_no_value_clashes_with_no_type(spark, tmp_path):
    for name, sex in (("a", "Male"), ("b", np.nan), ("c", None)):
        registry(2).assign(sex=sex).to_parquet(tmp_path / f"{name}.parquet")
    frame = frame_of(source(spark, tmp_path, covariates=["sex"], bins={}))
    assert sorted(str(row.sex) for row in frame.collect()) == ["Male"] * 2 + ["None"] * 4


@pytest.mark.contract
@pytest.mark.parametrize("name", ["a.parquet", "a.xlsx", "a.dta"])
def test_a_truncated_file_is_named(spark, tmp_path, name):
    {"parquet": registry().to_parquet, "xlsx": registry().to_excel, "dta": registry().to_stata}[
        name[2:]
    ](tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-900])
    with pytest.raises(dem.DemError, match=f"{name}.*cut short"):
        match(spark, tmp_path / name, **STUDY)


@pytest.mark.parametrize(
    "mark", ["_delta_log/0.json", ".hoodie/hoodie.properties", "metadata/v1.metadata.json"]
)
@pytest.mark.parametrize("given", ["", "table", "table/data", "table/*/*.parquet"])
def test_a_versioned_table_is_never_read_as_plain_parquet(spark, tmp_path, mark, given):
    save(tmp_path / "table", "{}", mark)
    save(tmp_path / "table", registry(20).to_parquet(), "data/part.parquet")
    with pytest.raises(dem.DemError, match=r"deleted rows.*`table`"):
        match(spark, tmp_path / given, **STUDY)


def test_an_input_that_is_not_there_or_not_readable_is_named(spark, tmp_path):
    save(tmp_path, "", "patients.rds")
    with pytest.raises(dem.DemError, match=r"does not exist.*Did you mean 'patients\.rds'"):
        match(spark, tmp_path / "patient.rds", **STUDY)
    with pytest.raises(dem.DemError, match="Save it as CSV"):
        match(spark, tmp_path, **STUDY)
