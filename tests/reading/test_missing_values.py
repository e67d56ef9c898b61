"""What is missing is missing in every format."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dem_spark as dem
from tests.cohorts import match
from tests.reading.saving import SHEETS, TYPED, chosen, column_of, opened, saved, table


@pytest.mark.contract
@pytest.mark.parametrize("format_", SHEETS + TYPED)
def test_na_applies_to_every_format_and_to_single_columns(spark, tmp_path, format_):
    patients = table(bmi=[24.5, -99, 9], smoker=[9, 1, -99], ward=["Unknown ", "a", "-99.0"])
    na = [-99, {"Smoker": [9], "ward": "unknown"}]
    columns = ["bmi", "smoker", "ward"]
    source = opened(spark, saved(patients, tmp_path, format_), format_, covariates=columns, na=na)
    assert [column_of(source, name) for name in columns] == [
        [24.5, None, 9],
        [None, 1, None],
        [None, "a", None],
    ]


@pytest.mark.parametrize("format_", ["csv", "large"])
def test_the_spellings_of_other_programs_are_missing_and_a_map_keeps_them_so(
    spark, tmp_path, format_
):
    words = [".", ".a", ".Z", "._", "\\N", "<NA>", "(null)", "NaT", "9", "2"]
    path = saved(table(grade=words, dose=words), tmp_path, format_)
    settings = {"covariates": ["grade", "dose"], "bins": {"dose": [5]}, "na": {"grade": [9]}}
    source = opened(spark, path, format_, **settings)
    assert column_of(source, "grade") == [None] * 9 + [2]
    assert column_of(source, "dose") == [None] * 8 + [9, 2]


@pytest.mark.contract
@pytest.mark.parametrize("format_", SHEETS + TYPED)
def test_a_date_can_stand_for_missing_however_it_is_written(spark, tmp_path, format_):
    patients = table(
        x=pd.to_datetime(["2099-12-31", "2020-01-01"]), text=["31DEC2099:08:00:00", "2020-01-01"]
    )
    source = opened(
        spark,
        saved(patients, tmp_path, format_),
        format_,
        covariates=["x", "text"],
        na=["2099-12-31"],
    )
    for name in ("x", "text"):
        assert [day and str(day)[:10] for day in column_of(source, name)] == [None, "2020-01-01"]


@pytest.mark.parametrize("format_", ["csv", "large"])
def test_a_padded_number_is_missing_where_the_column_is_used_as_numbers(spark, tmp_path, format_):
    path = saved(table(x=["099", "010"]), tmp_path, format_)
    assert column_of(opened(spark, path, format_, bins={"x": [5]}, na=[99]), "x") == [None, 10]


@pytest.mark.parametrize("format_", ["csv", "frame"])
def test_na_for_a_column_that_is_not_there_is_refused(spark, tmp_path, format_):
    with pytest.raises(dem.DemError, match=r"no column 'smokr'.*'smoker'"):
        opened(spark, saved(table(smoker=[9]), tmp_path, format_), na={"smokr": [9]})


@pytest.mark.parametrize(
    "settings",
    [
        {"covariates": ["g"]},
        {"id": "g"},
        {"where": "g > 1"},
        {"covariates": ["g"], "verbatim": ["g"]},
    ],
)
def test_an_error_cell_stops_the_run_in_any_column_that_is_used(spark, tmp_path, settings):
    path = saved(table(g=[2, "#N/A", "#REF!"]), tmp_path, "xlsx")
    with pytest.raises(dem.DemError, match=r"row 4, column 'g'.*#REF!"):
        opened(spark, path, **settings)


def test_an_error_cell_may_be_unused_or_declared_missing(spark, tmp_path):
    path = saved(table(g=[2, "#N/A", "#REF!"]), tmp_path, "xlsx")
    assert opened(spark, path).read_whole().rows.count() == 3
    assert column_of(opened(spark, path, covariates=["g"], na=["#REF!"]), "g") == [2, None, None]
    with pytest.raises(dem.DemError, match=r"line 3, column 'x'.*#DIV/0!"):
        opened(spark, saved(table(x=[1, "#DIV/0!"]), tmp_path, "csv"))


def test_a_code_for_unknown_is_not_the_empty_cell(spark, tmp_path):
    path = saved(table(stroke=["Y", "Y", None, "NA", "9", None]), tmp_path, "csv")
    outcomes = {"stroke": {"event": "y", "no_event": "(missing)"}}
    row = match(spark, path, covariates=["x"], outcomes=outcomes, na={"stroke": 9}).summary.iloc[0]
    assert (row.n_treated, row.mean_treated, row.mean_control) == (2, 1 / 2, pytest.approx(1 / 3))


@pytest.mark.contract
def test_nan_is_missing_where_the_statistics_show_one_value(spark, tmp_path):
    rows = pa.Table.from_pandas(table(y=[0] * 4))
    ticked = pa.array([1.0, float("nan"), float("nan"), 1.0])
    pq.write_table(rows.append_column("ticked", ticked), tmp_path / "a.parquet", row_group_size=3)
    assert chosen(opened(spark, tmp_path / "a.parquet", where="ticked IS NULL")) == [1, 2]
    patients = opened(spark, tmp_path / "a.parquet", covariates=["ticked"]).patients
    assert patients.rows.where(f"({patients.value('ticked')}) = 1").count() == 2
