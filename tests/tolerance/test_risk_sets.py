"""A tolerance with `treated_on`, against tests/risk_set_reference.py."""

import random

import pytest

import dem_spark as dem
from tests.risk_sets import campaigns
from tests.risk_sets.campaigns import INFECTION, KINDS, as_dates
from tests.risk_sets.comparing import (
    assert_balance,
    assert_equals_reference,
    assert_same_tables,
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
        "describe": ["pulse", "payer"],
        "site": "clinic",
    }
    result, study = checked(spark, as_dates(scored_campaigns(1, kinds=TWO_KINDS)), settings)
    assert_balance(result, study, numbers=["pulse"], categories=["payer"])
    assert_date_balance(result, study, "screened")


VARIANTS = {
    "att alone": {"estimand": "att", "censor_pairs": False},
    "no exact covariate": {"covariates": ["score"], "by": []},
    "bins and a window": {
        "covariates": ["age", "score"],
        "bins": {"age": [70]},
        "outcomes": {"infection": INFECTION | {"window": [2, 9]}},
    },
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant_equals_the_reference(spark, name):
    people = scored_campaigns(10 + list(VARIANTS).index(name), kinds=TWO_KINDS)
    checked(spark, people, STUDY | VARIANTS[name])


@pytest.mark.thorough
@pytest.mark.usefixtures("running_sums")
def test_a_count_is_so_many_people_also_in_the_running_sums_of_large_clusters(spark):
    people, draw = scored_campaigns(2, kinds=TWO_KINDS), random.Random(2)
    counts = {person: draw.choice([0, 1, 1, 1, 2, 3]) for person in people.person}
    checked(spark, people.assign(n=people.person.map(counts)), STUDY | {"count": "n"})


@pytest.mark.thorough
def test_a_merge_of_different_people_equals_the_reference(spark, tmp_path):
    people = scored_campaigns(3, kinds=TWO_KINDS)
    half = people.groupby("person").ngroup() % 2
    for part, source in people.groupby(half):
        match(spark, source, STUDY, weights=False, output=tmp_path / f"part{part}")
    merged = dem.merge(tmp_path / "part*", spark=spark, quiet=True)
    assert_balance(merged, assert_equals_reference(merged, people, STUDY), numbers=["score"])


@pytest.mark.thorough
def test_a_tolerance_of_0_is_the_study_without_one(spark):
    people = scored_campaigns(4, kinds=TWO_KINDS)
    plain = match(spark, people, campaigns.STUDY)
    assert_same_tables(match(spark, people, campaigns.STUDY, within={"district": 0}), plain)
