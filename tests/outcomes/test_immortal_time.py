"""Immortal time is warned of wherever the day of treatment is, and clean studies are left alone."""

import subprocess

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.cohorts import match
from tests.conftest import as_large_text, needs_program

START = pd.Timestamp("2021-01-01")
TIMED = {"ill": {"time": "end", "since": "start"}}
DATED = {"ill": {"date": "fell_ill", "since": "start", "until": "2021-06-30"}}
NUMBERED = {"ill": {"time": "days"}}

thorough = pytest.mark.thorough


def on(days):
    return START + pd.to_timedelta(days, unit="D")


def people(ill, treated):
    days = np.minimum(ill, 180)
    table = pd.DataFrame({"sex": "f", "arm": np.where(treated, "t", "c"), "ill": 1 * (ill <= 180)})
    return table.assign(start=START, end=on(days), days=days, fell_ill=on(days).where(ill <= 180))


def campaign(size=600):
    """The vaccine does nothing, and whoever falls ill first does not get it."""
    rng = np.random.default_rng(3)
    wait, ill = rng.integers(1, 200, size), np.ceil(rng.exponential(300, size))
    treated = wait < np.minimum(ill, 120)
    return people(ill, treated).assign(dosed=on(wait).where(treated))


def with_numbers(patients):
    return patients.assign(dosed=(patients.dosed - START).dt.days)


def trial(size=600):
    """The therapy is known at the start. `later` is a day within the first two months."""
    rng = np.random.default_rng(4)
    patients = people(np.ceil(rng.exponential(300, size)), rng.random(size) < 0.5)
    return patients, on(rng.integers(1, 60, size))


def advice(spark, patients, outcomes=TIMED, **settings):
    result = match(spark, patients, covariates=["sex"], outcomes=outcomes, **settings)
    return " ".join(text for text in result.warnings if "`treated_on`" in text)


@pytest.mark.contract
def test_an_unnamed_day_of_treatment_is_found_in_a_spark_frame(spark, tmp_path):
    patients = campaign().drop(columns="fell_ill")
    patients.to_parquet(tmp_path / "in.parquet", coerce_timestamps="us")
    assert "'dosed'" in advice(spark, spark.read.parquet(str(tmp_path / "in.parquet")))


@pytest.mark.parametrize("outcomes", [TIMED, pytest.param(DATED, marks=thorough)])
def test_the_report_names_the_column_and_no_day(spark, outcomes):
    result = match(spark, campaign(), covariates=["sex"], outcomes=outcomes)
    (text,) = [text for text in result.warnings if "`treated_on`" in text]
    assert "'dosed'" in text and not any(map(str.isdigit, text))
    assert "immortal time" in result.report()


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False, date_format="%d/%m/%Y"),
    "tsv": lambda table, path: table.to_csv(path, sep="\t", index=False, date_format="%Y%m%d"),
    "parquet": lambda table, path: table.to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "dta": lambda table, path: table.drop(columns="end").to_stata(
        path, write_index=False, version=118
    ),
}


@pytest.mark.parametrize(
    "ending", ["csv", "parquet", *(pytest.param(e, marks=thorough) for e in ("tsv", "xlsx", "dta"))]
)
def test_it_is_found_in_a_file(spark, tmp_path, ending):
    WRITERS[ending](campaign(), tmp_path / f"in.{ending}")
    assert "'dosed'" in advice(spark, tmp_path / f"in.{ending}", DATED, date_order="dmy")


@thorough
def test_it_is_found_in_a_file_of_spss(spark, tmp_path):
    pytest.importorskip("pyreadstat").write_sav(with_numbers(campaign()), tmp_path / "in.sav")
    assert "'dosed'" in advice(spark, tmp_path / "in.sav", NUMBERED)


@thorough
def test_it_is_found_in_large_text(spark, tmp_path, monkeypatch):
    as_large_text(monkeypatch)
    campaign().to_csv(tmp_path / "in.csv", index=False)
    assert "'dosed'" in advice(spark, tmp_path / "in.csv")


@thorough
def test_a_large_input_is_sampled_and_a_large_spark_frame_needs_describe(spark, tmp_path):
    patients = campaign(60_000).sort_values("arm")
    patients.to_parquet(tmp_path / "in.parquet", coerce_timestamps="us")
    frame = spark.read.parquet(str(tmp_path / "in.parquet"))
    assert advice(spark, patients) and advice(spark, tmp_path / "in.parquet")
    assert not advice(spark, frame)
    assert advice(spark, frame, describe=["dosed"], bins={"dosed": {"width": "month"}})


@pytest.mark.parametrize(
    ("change", "outcomes"),
    [
        (with_numbers, NUMBERED),
        *(
            pytest.param(*case, marks=thorough)
            for case in [
                (with_numbers, TIMED),
                (pa.Table.from_pandas, TIMED),
                (lambda p: p.assign(dosed=p.dosed - p.start), NUMBERED),
                (lambda p: p.assign(dosed=p.dosed.dt.strftime("%m/%d/%y").fillna("")), TIMED),
                (
                    lambda p: with_numbers(p).eval(
                        "age = 9000\ndosed = dosed + age\nend = days + age"
                    ),
                    {"ill": {"date": "fell", "since": "age", "until": "end"}},
                ),
            ]
        ),
    ],
)
def test_the_wait_may_be_a_number_a_duration_or_text(spark, change, outcomes):
    patients = campaign().assign(fell=lambda p: (p.days + 9000).where(p.ill == 1))
    assert "'dosed'" in advice(spark, change(patients), outcomes)


@thorough
def test_the_wait_for_a_heart_at_stanford(spark, tmp_path):
    needs_program("Rscript", "R is not installed")
    script = "write.csv(survival::jasa, 'jasa.csv', row.names = FALSE)"
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    study = {"treatment": "transplant", "treated": 1, "control": 0, "covariates": ["surgery"]}
    result = match(spark, tmp_path / "jasa.csv", **study, outcomes={"fustat": {"time": "futime"}})
    assert any("a day in 'wait.time' that" in text for text in result.warnings)


def test_verbatim_silences_it(spark):
    assert not advice(spark, campaign(), verbatim=["dosed"])


@thorough
def test_a_landmark_after_the_last_treatment_needs_no_warning(spark):
    assert not advice(spark, campaign(), {"ill": {**TIMED["ill"], "window": [120, None]}})


@thorough
def test_one_slip_among_thousands_does_not_hide_it(spark):
    patients = campaign(3000)
    patients.loc[patients.query("arm == 't' and ill == 1").index[0], "dosed"] = on(400)
    assert advice(spark, patients)


def test_other_columns_of_the_treated_get_no_warning(spark):
    patients, later = trial()
    own = {
        "operated": patients.start,
        "discharge_planned": later,
        "discharged_or_died": np.minimum(later, patients.end),
        "last_visit": patients.end - pd.Timedelta(days=1),
        "dose": patients.index % 2 / 2 + 0.25,
        "surgeon": pd.Series("N.N.", patients.index),
    }
    own = {name: pd.Series(cells).where(patients.arm == "t") for name, cells in own.items()}
    assert not advice(spark, patients.assign(**own))


@thorough
def test_an_unused_column_that_cannot_be_computed_does_not_stop_the_study(spark):
    frame = spark.createDataFrame(campaign()[["sex", "arm", "ill", "days"]])
    broken = frame.selectExpr("*", "CAST(raise_error(sex) AS STRING) AS dose_date")
    assert not advice(spark, broken, NUMBERED)


def from_the_dose(patients):
    return patients.assign(start=patients.dosed.fillna(patients.start)).drop(columns="dosed")


def test_nearly_all_controls_start_on_one_day(spark):
    patients = from_the_dose(campaign())
    patients.loc[patients.query("arm == 'c'").index[:9], "start"] = on(-np.arange(1, 10))
    assert "In 'start'" in advice(spark, patients)


@thorough
def test_the_one_day_may_be_a_number_and_verbatim_silences_it(spark):
    patients = with_numbers(campaign()).fillna({"dosed": 0})
    patients["fell"] = patients.days.where(patients.ill == 1)
    outcomes = {"ill": {"date": "fell", "since": "dosed", "until": "days"}}
    assert "In 'dosed'" in advice(spark, patients, outcomes)
    assert not advice(spark, from_the_dose(campaign()), verbatim=["start"])


def test_historical_controls_with_days_of_their_own_get_no_warning(spark):
    patients, later = trial()
    shift = (later - START) - pd.to_timedelta(1000 * (patients.arm == "c"), unit="D")
    assert not advice(
        spark, patients.assign(start=patients.start + shift, end=patients.end + shift)
    )
