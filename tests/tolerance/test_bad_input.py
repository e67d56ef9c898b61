"""What a study with a tolerance refuses, and what it warns of."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.cli.shorthand import flag_value
from dem_spark.result.interface import record_of
from dem_spark.settings.parsing import parse_study
from dem_spark.study import limits
from dem_spark.totals import covariates

STUDY = {
    "treatment": "arm",
    "treated": "t",
    "covariates": ["sex", "age"],
    "within": {"age": 2},
    "outcomes": ["death"],
}
OF_CASES = {"case": "arm", "exposures": ["death"], "treatment": None, "outcomes": None}
DAYS = pd.date_range("2012-01-01", periods=400, freq="5D")
TIMED = {"death": {"time": "days", "stratified": True}}


def patients(size=400):
    random = np.random.default_rng(3)
    columns = {"arm": ["t", "c"], "sex": ["f", "m"], "age": range(50, 80), "death": [0, 1]}
    return pd.DataFrame({name: random.choice(values, size) for name, values in columns.items()})


def match(spark, frame, **settings):
    return dem.match(frame, spark=spark, **STUDY | settings)


def codes(result):
    return [warning.code for warning in record_of(result).diagnostics]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"within": {"age": -2}}, "in either direction, so write 2"),
        ({"within": {"age": [-2, 2]}}, "takes one number"),
        ({"within": {"age": "0.2sd"}}, "not in standard deviations"),
        ({"within": {"age": True}}, "takes one number"),
        ({"within": {"age": 1e20}}, "remove the column from `covariates`"),
        ({"caliper": {"age": 2}}, "Did you mean 'within'?"),
        ({"within": 2}, "such as {age: 2, operated: 30 days}"),
        ({"within": {"agee": 2}}, "not a covariate. Did you mean 'age'"),
        ({"within": {"weight": 0}}, "Add it to `covariates`"),
        ({"within": {"age": "0.5 days"}}, "only the day counts"),
        ({"bins": {"age": [60]}}, "both `within` and `bins`"),
        ({"groups": {"age": {"old": [80]}}}, "both `within` and `groups`"),
        ({"verbatim": ["age"]}, "both `within` and `verbatim`"),
        ({"by": ["age"]}, "both `within` and `by`"),
        ({"relax": [{"drop": ["sex"]}]}, "`relax` cannot work with `within`"),
        (OF_CASES, "`within` cannot work with `case`"),
        ({"estimand": "ate"}, "With `within`, `estimand` is atm or att"),
        ({"outcomes": TIMED}, "with `within` a cluster is no matched set"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_fix(settings, said):
    with pytest.raises(dem.DemError) as caught:
        parse_study(STUDY | settings)
    assert said in str(caught.value)


def test_flags_and_units_parse_back_to_the_same_study():
    within = flag_value("within", ["age=2,bmi=0.5", "operated=2 weeks", "age=2.0"])
    study = parse_study(STUDY | {"covariates": ["age", "bmi", "operated"], "within": within})
    assert study.analysis.tolerances == {"age": 2, "bmi": 0.5, "operated": 14}
    assert study.analysis.dated == ("operated",)
    assert parse_study(study.settings()) == study
    with pytest.raises(dem.DemError, match="different tolerances"):
        flag_value("within", ["age=2", "age=3"])


@pytest.mark.parametrize(
    ("age", "within", "said"),
    [
        ("old", 2, "take that out of `within`"),
        (65, "2 years", "write a bare number"),
        (2013, "2 years", "write a bare number"),
        (1e16, 2000, "beyond 1e.15 in 400 rows"),
        (9e14, 0.3, "beyond 3e.12 .* a nearer origin"),
    ],
)
def test_values_that_cannot_have_this_tolerance_stop_the_run(spark, tmp_path, age, within, said):
    patients().assign(age=age).to_csv(tmp_path / "patients.csv", index=False)
    with pytest.raises(dem.DemError, match=said):
        match(spark, tmp_path / "patients.csv", within={"age": within})


def test_typed_text_is_refused_and_told_how_dates_are_declared(spark):
    frame = spark.createDataFrame(patients(20).assign(age="2013-01-01"))
    with pytest.raises(dem.DemError, match="write its tolerance as '2 days'"):
        match(spark, frame)
    assert match(spark, frame, within={"age": "2 days"}).summary.matchable_treated[0] > 0


def test_dates_written_as_numbers_are_warned_of_and_read_once_declared(spark):
    days = [20131231, 20140101] * 2
    frame = pd.DataFrame({"arm": list("tctc"), "sex": "f", "age": days, "death": [0, 1, 1, 0]})
    assert "dates_as_digits" in codes(match(spark, frame))
    assert "months_as_digits" in codes(match(spark, frame.assign(age=frame.age // 100)))
    assert match(spark, frame, within={"age": "2 days"}).summary.pairs[0] == 2


@pytest.mark.parametrize(
    ("typed", "days"),
    [("1 month", 31), ("6 months", 184), ("2 years", 731), ("±2 weeks", 14), (timedelta(3), 3)],
)
def test_a_unit_covers_the_longest_span_of_the_calendar(typed, days):
    assert parse_study(STUDY | {"within": {"age": typed}}).analysis.tolerances == {"age": days}


def test_no_span_of_whole_months_is_longer_than_its_tolerance():
    starts = pd.date_range("2000-01-01", periods=48, freq="MS")
    for months in range(1, 61):
        longest = (starts + pd.DateOffset(months=months) - starts).days.max()
        study = parse_study(STUDY | {"within": {"age": f"{months} months"}})
        assert longest <= study.analysis.tolerances["age"] <= longest + 1


def written(form):
    return DAYS.strftime(form).astype(int)


@pytest.mark.parametrize("is_listed", [True, pytest.param(False, marks=pytest.mark.thorough)])
def test_values_whose_distances_mislead_are_warned_of(spark, monkeypatch, is_listed):
    if not is_listed:
        monkeypatch.setattr(covariates, "VALUES_AT_MOST", 40)
    frame, random = patients(), np.random.default_rng(0)
    tenths = random.integers(200, 400, len(frame)) / 10
    columns = {
        "dmy": (written("%d%m%Y"), "dates_as_digits"),
        "ymd": (written("%y%m%d"), "dates_as_digits"),
        "short": (written("%d%m%y"), "dates_as_digits"),
        "months": (written("%m%Y"), "months_as_digits"),
        "unknown": (DAYS.where(frame.index > 3, pd.Timestamp("1900-01-01")), "date_for_unknown"),
        "days": (DAYS, None),
        "coded": (frame.age.mask(frame.index < 4, 999), "number_like_code"),
        "widened": (tenths.astype("float32").astype(float), "widened_decimals"),
        "score": (random.random(len(frame)), "wider_than_the_column"),
        "tenths": (tenths, None),
        "income": (random.integers(10_000, 300_000, len(frame)), None),
    }
    frame = frame.assign(**{name: values for name, (values, _) in columns.items()})
    result = match(spark, frame, covariates=list(columns), within=dict.fromkeys(columns, 2))
    found = {w.subject: w.code for w in record_of(result).diagnostics if w.subject in columns}
    assert found == {name: code for name, (_, code) in columns.items() if code}


def test_unrounded_values_give_no_warning(spark):
    frame = patients(3000)
    frame["age"] += np.random.default_rng(0).random(len(frame))
    assert match(spark, frame).warnings == []


@pytest.mark.parametrize("in_risk_sets", [False, True])
def test_a_join_that_is_too_large_stops_with_how_to_round(spark, monkeypatch, in_risk_sets):
    monkeypatch.setattr(limits, "NEIGHBOURS", 0)
    monkeypatch.setattr(limits, "NEIGHBOURS_OF_EACH", 10)
    random = np.random.default_rng(0)
    frame = patients(1000).assign(
        age=random.uniform(60, 65, 1000), bmi=random.uniform(20, 30, 1000)
    )
    frame["dose"] = np.where(frame.arm == "t", random.integers(1, 9, 1000), np.nan)
    settings = {"covariates": ["sex", "age", "bmi"], "within": {"age": 2, "bmi": 1}, "outcomes": []}
    if in_risk_sets:
        settings |= {"treated_on": "dose", "treatment": None, "treated": None}
    with pytest.raises(dem.DemError, match=r"round .*'bmi' to multiples of 0\.5"):
        match(spark, frame, **settings)
    if not in_risk_sets:  # One unrounded covariate takes no join.
        assert match(spark, frame.round({"bmi": 0}), **settings).summary.pairs[0] > 0


def test_a_merge_cannot_choose_an_estimand_of_the_controls(spark):
    parts = [match(spark, patients(size), source=str(size)) for size in (50, 60)]
    with pytest.raises(dem.DemError, match="With `within`, `estimand` is atm or att"):
        dem.merge(parts, spark=spark, estimand="atc")
