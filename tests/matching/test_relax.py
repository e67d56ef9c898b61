"""Relaxed rounds, diagnose and pairs."""

from collections import Counter

import pandas as pd
import pytest
from scipy.stats import chisquare

import dem_spark as dem
from tests import reference
from tests.cohorts import match, registry, row_of, rows

SETTINGS = {
    "covariates": ["age", "sex", "grade"],
    "by": ["year"],
    "bins": {"age": {"width": 5}},
    "outcomes": {"death": "binary", "stay": "continuous"},
    "id": "id",
}
RELAX = [
    {"bins": {"age": {"width": 10}}},
    {"drop": ["sex"], "bins": {"age": [70], "grade": [3, 5]}},
]
KEYS = [
    lambda p: (p["year"], p["age"] // 5, p["sex"], p["grade"]),
    lambda p: (p["year"], p["age"] // 10, p["sex"], p["grade"]),
    lambda p: (p["year"], p["age"] >= 70, (p["grade"] >= 3) + (p["grade"] >= 5)),
]


@pytest.fixture(scope="module")
def patients():
    """Each year is a generated cohort of its own."""
    cohorts = [registry(40 + 25 * seed, seed).assign(year=seed) for seed in range(8)]
    return pd.concat(cohorts, ignore_index=True).assign(id=lambda f: f.index)


@pytest.fixture(scope="module")
def result(spark, patients):
    return match(spark, patients, **SETTINGS, relax=RELAX)


@pytest.fixture(scope="module")
def rounds(patients):
    return reference.relaxed(patients.to_dict("records"), KEYS)


@pytest.mark.contract
@pytest.mark.parametrize("outcome", ["death", "stay"])
def test_each_round_adds_the_references_pairs_and_estimate(result, rounds, outcome):
    so_far = []
    for number, matched in enumerate(rounds):
        so_far += reference.values(matched, lambda p: p[outcome])
        estimate, error = reference.difference(so_far)
        row = row_of(result.rounds, round=number, outcome=outcome)
        assert row.pairs == sum(min(map(len, pair)) for pair in matched) > 0
        assert (row.estimate, row.std_error) == pytest.approx((float(estimate), error), rel=1e-12)
    whole = row_of(
        result.effects, subgroup="all", outcome=outcome, estimand="atm", measure="difference"
    )
    assert whole.estimate == row.estimate
    assert result.summary.matched_clusters[0] == len(so_far)
    assert "cover all 3 rounds" in repr(result)


@pytest.mark.contract
def test_each_patient_has_the_references_weight_and_round(result, rounds):
    expected = {
        patient["id"]: (min(map(len, pair)) / len(group), number)
        for number, matched in enumerate(rounds)
        for pair in matched
        for group in pair
        for patient in group
    }
    found = {row["id"]: (row["dem_weight"], row["dem_round"]) for row in rows(result.weights)}
    assert found == {id_: expected.get(id_, (0, None)) for id_ in found}
    assert {row["id"] for row in rows(result.unmatched)} == found.keys() - expected.keys() != set()


def test_clusters_stay_exact_patterns_and_balance_shows_the_cost(result, patients):
    clusters = pd.DataFrame(rows(result.clusters))
    assert len(clusters) == len({KEYS[0](p) for p in patients.to_dict("records")})
    assert clusters.dem_pairs.sum() == result.summary.pairs[0]
    weighted = pd.DataFrame(rows(result.matched)).query("dem_arm == 'control'")
    row = row_of(result.balance, covariate="sex", level="Male")
    share = weighted.dem_weight[weighted.sex == "Male"].sum() / weighted.dem_weight.sum()
    assert row.mean_control_after == pytest.approx(share) and row.smd_after != 0


@pytest.mark.contract
def test_pairs_are_one_real_matching_of_every_round(result, rounds):
    pairs = rows(result.pairs(seed=1))
    cluster_of = {
        patient["id"]: (id(pair), patient["arm"])
        for matched in rounds
        for pair in matched
        for group in pair
        for patient in group
    }
    for pair in pairs:
        (one, treated), (other, control) = (
            cluster_of[pair[f"dem_id_{a}"]] for a in ("treated", "control")
        )
        assert (one, treated, control) == (other, "t", "c")
    for column in ("dem_pair", "dem_id_treated", "dem_id_control"):
        assert len({pair[column] for pair in pairs}) == len(pairs) == result.summary.pairs[0]


def test_diagnose_equals_real_runs_without_each_covariate(spark, result, patients):
    table = result.diagnose()
    assert table.pairs.is_monotonic_decreasing
    for name in SETTINGS["covariates"]:
        rest = [other for other in SETTINGS["covariates"] if other != name]
        bins = {} if name == "age" else SETTINGS["bins"]
        run = match(spark, patients, covariates=rest, bins=bins, by=["year"]).summary.iloc[0]
        columns = ["pairs", "matchable_treated", "matchable_control"]
        assert list(row_of(table, covariate=name)[columns]) == list(run[columns])


def test_pairs_over_many_seeds_fit_the_exact_distribution(spark):
    """150 copies of one cohort, with 8 seeds, are 1,200 independent matchings."""
    groups = [([1, 1, 0, 0, 1], [0, 0]), ([1, 0, 0], [1])]
    cohort = [
        (x, arm, y)
        for x, pair in enumerate(groups)
        for arm, ys in zip("tc", pair, strict=True)
        for y in ys
    ]
    patients = pd.DataFrame(
        [(copy, *row) for copy in range(150) for row in cohort], columns=["copy", "x", "arm", "y"]
    )
    result = match(spark, patients.assign(id=patients.index), covariates=["copy", "x"], id="id")
    seen = Counter()
    for seed in range(8):
        chosen = patients.loc[[row["dem_id_treated"] for row in rows(result.pairs(seed))]]
        seen.update(chosen.groupby("copy").y.sum())
    exact = reference.over_matchings(groups)["distribution_treated"]
    assert (
        chisquare([seen[x] for x in exact], [1200 * float(p) for p in exact.values()]).pvalue > 0.01
    )


def test_pairs_without_an_id_say_what_they_need(spark, patients):
    with pytest.raises(dem.DemError, match="Run with `id`"):
        match(spark, patients, covariates=["sex"]).pairs()
