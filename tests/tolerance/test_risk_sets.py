"""A tolerance with `treated_on`, against tests/risk_set_reference.py."""

import random

import pytest

import dem_spark as dem
from tests.risk_sets import campaigns
from tests.risk_sets.campaigns import INFECTION, KINDS, as_dates
from tests.risk_sets.comparing import (
    assert_balance,
    assert_equals_reference,
    assert_weights,
)
from tests.tolerance.comparing import assert_date_balance, match
from tests.tolerance.registries import scored_campaigns

SPANS = ["person", "registered"]
STUDY = campaigns.STUDY | {"covariates": ["district", "score"], "within": {"score": 0.3}}
TWO_KINDS = {name: KINDS[name] for name in ("plain", "scarce")}


def checked(spark, people, settings):
    result = match(spark, people, settings)
    study = assert_equals_reference(result, people, settings)
    assert_weights(result, study, SPANS)
    assert_balance(result, study, numbers=["score"])
    return result, study


@pytest.mark.contract
def test_people_whose_values_change_equal_the_reference(spark):
    settings = STUDY | {
        "covariates": ["district", "score", "screened"],
        "within": {"score": 0.7, "screened": 60},
    }
    result, study = checked(spark, as_dates(scored_campaigns(1, kinds=TWO_KINDS)), settings)
    assert_date_balance(result, study, "screened")


@pytest.mark.thorough
def test_att_by_site_without_censored_pairs_or_an_exact_covariate_equals_the_reference(spark):
    settings = STUDY | {"covariates": ["score"], "by": [], "estimand": "att", "censor_pairs": False}
    settings |= {"describe": ["pulse", "payer"], "site": "clinic"}
    result, study = checked(spark, scored_campaigns(5, kinds=TWO_KINDS), settings)
    assert_balance(result, study, numbers=["pulse"], categories=["payer"])


@pytest.mark.thorough
@pytest.mark.usefixtures("running_sums")
def test_a_count_is_so_many_people_also_in_the_running_sums_of_large_clusters(spark):
    people, draw = scored_campaigns(2, kinds=TWO_KINDS), random.Random(2)
    counts = {person: draw.choice([0, 1, 1, 1, 2, 3]) for person in people.person}
    settings = STUDY | {
        "covariates": ["district", "age", "score"],
        "bins": {"age": [70]},
        "within": {"district": 0, "score": 0.3},
        "outcomes": {"infection": INFECTION | {"window": [2, 9]}},
        "count": "n",
    }
    checked(spark, people.assign(n=people.person.map(counts)), settings)


@pytest.mark.thorough
def test_a_merge_of_different_people_equals_the_reference(spark, tmp_path):
    people, settings = scored_campaigns(3, kinds=TWO_KINDS), STUDY | {"by": []}
    half = people.groupby("person").ngroup() % 2
    first = match(spark, people[half == 0], settings, weights=False)
    match(spark, people[half == 1], settings, weights=False, output=tmp_path / "second")
    merged = dem.merge([first, tmp_path / "second"], spark=spark, quiet=True)
    assert_balance(merged, assert_equals_reference(merged, people, settings), numbers=["score"])
