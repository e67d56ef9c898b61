"""The right heart catheter study, against figures that were computed independently."""

import json

import pandas as pd
import pytest

import dem_spark as dem
from tests.cohorts import row_of


def assert_expected(result, rhc):
    for outcome, expected in json.loads((rhc / "rhc_expected.json").read_text()).items():
        row = row_of(result.summary, outcome=outcome)
        for name, value in expected["summary"].items():
            tolerance = {"abs": 1e-9} if name.startswith("share") else {"rel": 1e-9, "abs": 0}
            assert row[name] == pytest.approx(value, **tolerance), name
        for estimand, measures in expected["effects"].items():
            for measure, figures in measures.items():
                row = row_of(result.effects, outcome=outcome, estimand=estimand, measure=measure)
                assert dict(row[list(figures)]) == pytest.approx(figures, rel=1e-9, abs=0)


@pytest.fixture(scope="module")
def result(spark, rhc):
    return dem.match(rhc / "rhc.csv", config=rhc / "rhc.yaml", spark=spark)


@pytest.mark.contract
def test_the_file_gives_the_expected_figures(result, rhc):
    assert_expected(result, rhc)
    assert all(figure in repr(result) for figure in ("1,402", "481.74", "364.65"))


@pytest.mark.parametrize(
    "name",
    [
        "follow_up_with_site",
        *(
            pytest.param(name, marks=pytest.mark.thorough)
            for name in ("lopsided", "describe", "interaction", "site", "follow_up")
        ),
    ],
)
def test_each_further_study_gives_the_expected_figures(spark, rhc, name):
    study = json.loads((rhc / "rhc_more_expected.json").read_text())[name]
    result = dem.match(rhc / "rhc.csv", config=rhc / "rhc.yaml", spark=spark, **study["settings"])
    for expected in study["rows"]:
        row = row_of(getattr(result, expected["table"]), **expected["keys"])
        assert dict(row[list(expected["figures"])]) == pytest.approx(expected["figures"], rel=1e-8)
    # One has a small subgroup, and one describes columns that stay unbalanced.
    assert len(result.warnings) == (name in ("interaction", "describe"))


@pytest.mark.contract
def test_the_matched_rows_carry_every_column_with_its_type(result, rhc):
    matched = pd.DataFrame([row.asDict() for row in result.matched.collect()])
    original = pd.read_csv(rhc / "rhc.csv").set_index("patient").loc[matched.patient]
    assert list(matched.surv2md1) == pytest.approx(list(original.surv2md1), rel=1e-14)
    assert list(matched.income) == list(original.income)
    deaths = (matched.dem_weight * matched.death_d30).groupby(matched.dem_arm).sum()
    assert dict(deaths) == pytest.approx({"treated": 481.740251, "control": 364.648528})
