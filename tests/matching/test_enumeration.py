"""Generated cohorts against a list of every matching. Each cohort is a subgroup of one run."""

import math
import random
from fractions import Fraction
from operator import itemgetter

import pandas as pd
import pytest

from tests import reference
from tests.cohorts import TERMS, match, row_of, rows

pytestmark = pytest.mark.contract

COHORTS = range(40)
ALPHA = 0.3  # so that cohorts this small have significant matchings


@pytest.fixture(scope="module")
def patients():
    draw = random.Random(7)
    found = []
    for cohort in COHORTS:
        offset = draw.choice([0, 0, 1e9])
        for x in range(draw.randint(1, 4)):
            for arm in "tc":
                risk = draw.random()
                found += [
                    {
                        "cohort": cohort,
                        "x": x,
                        "arm": arm,
                        "death": int(draw.random() < risk),
                        "grade": draw.choice("abc"),
                        "score": offset + draw.gauss(0.5, 1),
                    }
                    for _ in range(draw.randint(0 if x else 1, 5))
                ]
    draw.shuffle(found)
    return found


@pytest.fixture(scope="module")
def result(spark, patients):
    outcomes = {"death": "binary", "grade": "categorical", "score": "continuous"}
    frame = pd.DataFrame(patients)
    return match(spark, frame, covariates=["x"], by=["cohort"], outcomes=outcomes, alpha=ALPHA)


def groups(patients, cohort, outcome):
    own = [patient for patient in patients if patient["cohort"] == cohort]
    return reference.values(reference.clusters(own, lambda p: p["x"]), outcome)


@pytest.mark.parametrize(
    ("outcome", "level", "event"),
    [("death", None, lambda p: p["death"]), ("grade", "b", lambda p: int(p["grade"] == "b"))],
)
def test_counts_equal_the_enumeration(result, patients, outcome, level, event):
    summary, distribution = result.summary, result.distribution
    for cohort in COHORTS:
        own = groups(patients, cohort, event)
        truth = reference.over_matchings(own)
        row = row_of(summary, subgroup=f"cohort={cohort}", outcome=outcome, level=level)
        assert row.pairs == truth["pairs"]
        assert row.log10_matchings == pytest.approx(math.log10(truth["matchings"]), abs=1e-12)
        shares = row.share_significant_higher, row.share_significant_lower
        assert shares == pytest.approx(reference.significant_shares(own, ALPHA), abs=1e-12)
        for arm in ("treated", "control"):
            for figure in ("expected", "variance", "min", "max"):
                key = f"{figure}_{arm}"
                assert row[key] == pytest.approx(float(truth[key]), rel=1e-14, abs=0)
            found = distribution[
                (distribution.subgroup == row.subgroup)
                & (distribution.arm == arm)
                & (distribution.level == level if level else distribution.outcome == outcome)
            ]
            chances = {int(x): float(p) for x, p in truth[f"distribution_{arm}"].items()}
            assert dict(zip(found.events, found.probability, strict=True)) == pytest.approx(
                chances, rel=1e-12
            )
    assert summary.share_significant_higher.between(0.01, 0.99).any()


def test_continuous_outcomes_keep_12_digits_even_near_a_billion(result, patients):
    summary, effects = result.summary, result.effects
    for cohort in COHORTS:
        own = groups(patients, cohort, lambda p: p["score"])
        truth = reference.over_matchings(own)
        names = {"subgroup": f"cohort={cohort}", "outcome": "score"}
        row = row_of(summary, **names)
        for key in ("expected_treated", "expected_control", "variance_treated", "variance_control"):
            assert row[key] == pytest.approx(float(truth[key]), rel=1e-12, abs=0)
        estimate = row_of(effects, **names, estimand="ate").estimate
        assert estimate == pytest.approx(float(reference.difference(own, "ate")[0]), rel=1e-12)


@pytest.mark.parametrize("estimand", ["atm", "att", "atc", "ate"])
@pytest.mark.parametrize("outcome", ["death", "score"])
def test_the_whole_study_has_the_reference_effect(result, patients, estimand, outcome):
    matched = reference.clusters(patients, lambda p: (p["cohort"], p["x"]))
    estimate, error = reference.difference(
        reference.values(matched, lambda p: p[outcome]), estimand
    )
    row = row_of(
        result.effects, subgroup="all", outcome=outcome, estimand=estimand, measure="difference"
    )
    assert (row.estimate, row.std_error) == pytest.approx((float(estimate), error), rel=1e-12)


def test_the_levels_of_an_outcome_add_up_to_the_pairs(result):
    levels = result.summary.query("subgroup == 'all' and outcome == 'grade'")
    assert list(levels.level) == ["a", "b", "c"]
    assert levels.expected_treated.sum() == pytest.approx(levels.pairs.iloc[0], rel=1e-14)


def test_the_bootstrap_mean_converges_on_dem(result):
    row = row_of(result.summary, subgroup="all", outcome="death")
    for samples in (100, 1_000_000):
        found = row_of(
            result.compare(bootstrap=samples), outcome="death", matching="bootstrap mean"
        )
        error = math.sqrt(row.variance_control / samples)
        assert 0 < abs(Fraction(found.events_control) - Fraction(row.expected_control)) < 4 * error


def test_compare_lists_draws_extremes_and_dem(result):
    table = result.compare(draws=3, seed=5).query("outcome == 'death'")
    row = row_of(result.summary, subgroup="all", outcome="death")
    assert list(table.matching)[:3] == ["random 1", "random 2", "random 3"]
    assert table.events_treated.between(row.min_treated, row.max_treated).all()
    extreme = row_of(table, matching="extreme: min treated, max control")
    assert (extreme.events_treated, extreme.risk_control) == (
        row.min_treated,
        row.max_control / row.pairs,
    )
    assert row_of(table, matching="DeM").p_chi2 == row.p_chi2
    assert result.compare(seed=5).equals(result.compare(seed=5))
    assert not result.compare(seed=5).equals(result.compare(seed=6))


def test_the_clusters_terms_equal_the_enumeration(result, patients):
    clusters = pd.DataFrame(rows(result.clusters))
    for cluster in clusters.to_dict("records"):
        own = [p for p in patients if p["x"] == cluster["x"]]
        for outcome in ("death", "score"):
            truth = reference.over_matchings(groups(own, cluster["cohort"], itemgetter(outcome)))
            for term in TERMS:
                assert cluster[f"dem_{outcome}_{term}"] == pytest.approx(
                    float(truth[term]), rel=1e-12, abs=0
                )
    assert (clusters.dem_pairs == 0).any()
