"""A tolerance through the whole pipeline, against tests/tolerance_reference.py."""

import math
import random
from decimal import Decimal

import pandas as pd
import pytest

from tests.cohorts import row_of, rows
from tests.conftest import SHARED_DATA, above_thresholds
from tests.risk_sets.comparing import assert_balance, assert_known_figures
from tests.tolerance.comparing import (
    KNOWN_STUDIES,
    assert_date_balance,
    assert_equals_reference,
    assert_representation,
    checked,
    match,
)
from tests.tolerance.registries import KINDS, OUTCOMES, STUDY, Kind, registries, with_gaps

NO_CLOSED_FORM = "^(variance_|min_|max_|paper_|chi2|p_chi2|p_cmh|share_)"
TWO_KINDS = {name: KINDS[name] for name in ("scarce", "sparse")}
SOME_OUTCOMES = {name: OUTCOMES[name] for name in ("death", "admissions", "stroke")}
THREE = {
    "covariates": ["age", "score", "operated"],
    "within": {"age": 6, "score": 0.3, "operated": 30},
}


@pytest.mark.contract
def test_every_kind_of_outcome_with_every_option_equals_the_reference(spark):
    patients = with_gaps(registries(1, TWO_KINDS), score=[math.nan])
    settings = STUDY | {
        "covariates": ["ward", "weight", "age", "score"],
        "bins": {"weight": [76]},
        "within": {"age": 5, "score": 0.7},
        "outcomes": OUTCOMES,
        "describe": ["pulse", "serial", "payer"],
        "site": "clinic",
        "count": "n",
    }
    result, study = checked(spark, patients, settings)
    assert_balance(result, study, ["age", "score", "weight", "pulse", "serial"], ["payer"])
    assert_representation(result, study, "age")
    assert result.summary.filter(regex=NO_CLOSED_FORM).isna().all(axis=None)
    assert result.distribution.empty and result.conditional.empty
    unmatched = row_of(result.attrition, step="unmatched")
    assert unmatched.patients_left == len(study.weighted())


@pytest.mark.contract
def test_a_distance_of_exactly_the_tolerance_is_inside_for_every_type(spark):
    """Each ward has one treated patient, and controls who differ from them in one column."""
    steps = {
        "double": lambda k: k / 10,
        "single": lambda k: k / 10,
        "decimal": lambda k: Decimal(k) / 10,
        "day": lambda k: (pd.Timestamp("1970-01-01") + pd.Timedelta(days=k)).date(),
    }
    patients, inside = [], set()
    for ward, start in enumerate([*range(-12, 13), 163, 643, 10_007, -20_481]):
        treated = {"ward": ward} | {name: value(start) for name, value in steps.items()}
        patients.append(treated | {"id": len(patients), "arm": "t"})
        inside.add(len(patients) - 1)
        for name, value in steps.items():
            for gap in (-4, -3, 3, 4):
                moved = {"id": len(patients), "arm": "c", name: value(start + gap)}
                patients.append(treated | moved)
                inside |= {moved["id"]} if abs(gap) == 3 else set()
        for hair in (-0.300000001, 0.300000001):
            beyond = round(start / 10 + hair, 9)
            patients.append(treated | {"id": len(patients), "arm": "c", "double": beyond})
    within = {"double": 0.3, "single": 0.3, "decimal": 0.3, "day": 3}
    settings = STUDY | {"covariates": ["ward", *within], "within": within, "by": [], "outcomes": []}
    result = match(spark, pd.DataFrame(patients).astype({"single": "float32"}), settings)
    assert {row["id"] for row in rows(result.weights) if row["dem_weight"]} == inside


def test_att_on_a_text_file_with_no_exact_covariate_equals_the_reference(spark, tmp_path):
    patients = with_gaps(registries(2), age=[math.nan], operated=[pd.NaT])
    patients = with_gaps(patients, 1, score=[math.nan, math.inf, -math.inf])
    patients.to_csv(tmp_path / "patients.csv", index=False)
    settings = STUDY | THREE | {"by": [], "estimand": "att"}
    result, study = checked(spark, patients, settings, tmp_path / "patients.csv")
    assert_balance(result, study, ["age", "score"])
    assert_date_balance(result, study, "operated")


@pytest.mark.thorough
def test_where_nothing_is_in_reach_there_are_no_pairs_and_no_estimates(spark):
    patients = registries(4, {"apart": Kind(40)})
    patients["age"] = patients.arm.map({"t": 70, "c": 73})
    result, _ = checked(spark, patients, STUDY | {"outcomes": SOME_OUTCOMES, "by": []})
    assert (result.summary.pairs == 0).all()
    assert result.effects.estimate.isna().all() and result.effects.note.notna().all()


VARIANTS = {
    "att by site": {
        "outcomes": {name: OUTCOMES[name] for name in ("admissions", "stroke")},
        "estimand": "att",
        "site": "clinic",
        "by": [],
    },
    "a fraction on whole numbers, and one of 0": {"within": {"age": 1.5, "ward": 0}},
    "unrounded, and wider than any distance": {
        "covariates": ["ward", "weight", "age"],
        "within": {"weight": 2.5, "age": 1000},
    },
    "near 1e9, with a site that is matched on": {
        "covariates": ["clinic", "serial"],
        "within": {"serial": 10.125},
        "site": "clinic",
    },
    "narrower than any distance, in two subgroup columns": {
        "covariates": ["age"],
        "within": {"age": 0.5},
        "by": ["sex", "payer"],
    },
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant_equals_the_reference(spark, name):
    settings = STUDY | VARIANTS[name]
    result, study = checked(spark, registries(10 + list(VARIANTS).index(name)), settings)
    assert_balance(result, study, list(settings["within"])[:1])


@pytest.mark.thorough
def test_those_who_leave_before_a_window_opens_stay_in_their_cluster(spark):
    late = OUTCOMES["stroke"] | {"window": [3, 10], "at": [2, 6, 10]}
    patients, settings = registries(9), STUDY | {"outcomes": {"late": late}, "by": []}
    assert_equals_reference(match(spark, patients, settings), patients, settings)


@pytest.mark.thorough
def test_a_timestamp_counts_as_its_day_beside_an_exact_covariate_with_gaps(spark):
    patients, draw = with_gaps(registries(5), ward=[math.nan] * 3), random.Random(5)
    patients["operated"] += pd.to_timedelta([draw.randrange(24) for _ in patients.index], "h")
    settings = STUDY | {"covariates": ["ward", "operated"], "within": {"operated": 10}}
    assert_date_balance(*checked(spark, patients, settings), "operated")


@pytest.mark.thorough
def test_tiny_studies_have_null_where_a_figure_is_not_defined(spark):
    kinds = {f"tiny {size}": Kind(size, 1, treated=0.5) for size in range(2, 36, 5)}
    checked(spark, registries(7, kinds), STUDY | {"outcomes": SOME_OUTCOMES})


@pytest.mark.thorough
def test_a_study_that_is_treated_as_a_large_one_equals_the_reference(
    spark, distributed, monkeypatch, tmp_path
):
    above_thresholds(monkeypatch)
    patients = with_gaps(registries(8, KINDS | {"crowd": Kind(500, 1)}), score=[math.nan])
    patients["operated"] = patients.operated.dt.date
    patients.to_parquet(tmp_path / "patients.parquet")
    settings = STUDY | THREE | {"site": "clinic", "describe": ["pulse"]}
    settings["covariates"] = ["sex", *THREE["covariates"]]
    result, study = checked(spark, patients, settings, tmp_path / "patients.parquet")
    assert_balance(result, study, ["age", "score", "pulse"])


@pytest.mark.parametrize(
    "name",
    [
        KNOWN_STUDIES[0],
        *(pytest.param(name, marks=pytest.mark.thorough) for name in KNOWN_STUDIES[1:]),
    ],
)
def test_each_known_study_gives_its_figures(spark, known_studies, name):
    study = known_studies[name]
    result = match(spark, SHARED_DATA / study["input"], study["settings"])
    assert_known_figures(lambda table: getattr(result, table), study)
