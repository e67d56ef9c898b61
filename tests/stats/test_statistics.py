"""The statistics, without Spark."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks import sites
from benchmarks.coverage import SCENARIOS, coverage
from dem_spark.outcomes.binary import ALL_EVENTS, RISK_MEASURES, RISK_RATIO
from dem_spark.stats import effects as notes
from dem_spark.stats.distribution import (
    difference_histogram,
    event_distribution,
    significant_shares,
)
from dem_spark.stats.interaction import add_interactions
from dem_spark.stats.shapes import binary_shapes
from dem_spark.stats.summary import chi2_test, matching_figures, outcome_figures
from dem_spark.stats.variance import HEAVY, NO_VARIANCE, StandardError, wald
from dem_spark.study.estimands import ATM, ESTIMANDS
from tests import reference

group = st.lists(st.integers(0, 1), min_size=1, max_size=5)
cohorts = st.lists(st.tuples(group, group), min_size=1, max_size=4)


def shapes_of(groups):
    return binary_shapes(
        *zip(*((1, len(t), len(c), sum(t), sum(c)) for t, c in groups), strict=True)
    )


def effects(clusters, estimand, alpha):
    return notes.effects(clusters, RISK_MEASURES, ESTIMANDS[estimand], alpha)


def shapes(*rows):
    """Each row is (clusters, treated, controls, treated events, control events)."""
    return binary_shapes(*zip(*rows, strict=True))


@pytest.mark.parametrize(
    ("savr", "tavi", "printed"),
    [
        *[(73, 33, 0), (73, 34, 0), (42, 32, 0.2398), (24, 15, 0.1470), (73, 50, 0.0342)],
        *[(24, 50, 0.0021), (73, 15, 0.0001), (53.01, 32.32, 0.0227)],
    ],
)
def test_the_chi_squared_test_gives_the_p_values_of_the_papers_table(savr, tavi, printed):
    assert chi2_test(savr, tavi, 1502)[1] == pytest.approx(printed, abs=0.001)


@settings(max_examples=150)
@given(cohorts, st.sampled_from([0.05, 0.4]))
def test_figures_distribution_and_shares_equal_the_enumeration(groups, alpha):
    truth, own = reference.over_matchings(groups), shapes_of(groups)
    figures = outcome_figures(own)
    assert 10 ** matching_figures(own, ATM)["log10_matchings"] == pytest.approx(truth["matchings"])
    found = {arm: event_distribution(own, arm) for arm in ("treated", "control")}
    for arm, counts in found.items():
        for name in (f"expected_{arm}", f"variance_{arm}", f"min_{arm}", f"max_{arm}"):
            assert figures[name] == pytest.approx(float(truth[name]), abs=1e-13)
        chances = {int(x): float(p) for x, p in truth[f"distribution_{arm}"].items()}
        assert dict(zip(counts.events, counts.probability, strict=True)) == pytest.approx(chances)
    higher, lower = reference.significant_shares(groups, alpha)
    assert significant_shares(*found.values(), truth["pairs"], alpha) == pytest.approx(
        (higher, lower)
    )
    bars = difference_histogram(*found.values(), np.arange(-20, 22), truth["pairs"], alpha)
    assert [bar.sum() for bar in bars] == pytest.approx(
        [lower, 1 - lower - higher, higher], abs=1e-12
    )
    mean = sum(bars) @ np.arange(-20, 21)
    assert mean == pytest.approx(float(truth["expected_treated"] - truth["expected_control"]))


def test_one_cluster_of_ten_million_is_scipys_hypergeometric():
    counts = event_distribution(shapes((1, 7_000_000, 3_000_000, 2_000_000, 0)), "treated")
    truth = stats.hypergeom(7_000_000, 2_000_000, 3_000_000).pmf(counts.events[::500])
    assert list(counts.probability[::500]) == pytest.approx(list(truth), rel=1e-7, abs=0)
    assert counts.probability.sum() == pytest.approx(1, abs=1e-13)


def test_a_million_like_clusters_are_scipys_binomial():
    counts = event_distribution(shapes((1_000_000, 3, 1, 1, 0)), "treated")
    truth = stats.binom(1_000_000, 1 / 3).pmf(counts.events)
    assert np.abs(counts.probability - truth).max() < 1e-12
    assert truth.sum() == pytest.approx(1, abs=1e-12)


def test_a_million_varied_clusters_have_the_closed_form_moments():
    draw = np.random.default_rng(0)
    a, b = (np.ceil(draw.lognormal(2, 1.2, 1_000_000)) for _ in range(2))
    own = binary_shapes(np.ones(len(a)), a, b, draw.binomial(a.astype(int), 0.2), 0 * b)
    counts, figures = event_distribution(own, "treated"), outcome_figures(own)
    away = counts.events - figures["expected_treated"]
    assert counts.probability @ away == pytest.approx(0, abs=1e-6)
    assert counts.probability @ away**2 == pytest.approx(figures["variance_treated"], rel=1e-9)


@pytest.mark.parametrize(
    ("rows", "estimand", "measure", "note", "has_estimate"),
    [
        ([(200, 2, 2, 0, 1)], "atm", "risk_ratio", notes.NO_EVENTS, False),
        ([(200, 2, 2, 2, 1)], "atm", "odds_ratio", ALL_EVENTS, False),
        ([(200, 2, 2, 0, 0)], "atm", "difference", NO_VARIANCE, True),
        ([(300, 1, 3, 1, 1)], "atm", "difference", NO_VARIANCE, True),
        ([(200, 2, 2, 1, 1), (1, 5000, 1, 9, 1)], "att", "difference", HEAVY, True),
        ([(5, 1, 1, 1, 0), (4, 1, 1, 0, 0)], "atm", "difference", HEAVY, True),
    ],
)
def test_an_interval_is_withheld_with_its_reason(rows, estimand, measure, note, has_estimate):
    (row,) = (row for row in effects(shapes(*rows), estimand, 0.05) if row["measure"] == measure)
    assert row["notes"] == [note]
    assert ("estimate" in row, "ci_low" in row, "p_value" in row) == (has_estimate, False, False)


@pytest.mark.parametrize(
    ("rows", "estimand", "expected"),
    [
        ([(200, 2, 2, 1, 1)], "atm", []),
        ([(49, 2, 2, 1, 1)], "atm", [notes.SMALL_ESS]),
        ([(5, 1, 1, 1, 0), (5, 1, 1, 0, 0)], "atm", [notes.SMALL_ESS, notes.FEW_EVENTS]),
        ([(9, 2, 2, 1, 1), (500, 2, 2, 0, 1)], "atm", [notes.FEW_EVENTS]),
        ([(200, 2, 2, 1, 1), (1, 2, 5000, 1, 900)], "att", [notes.UNEVEN]),
    ],
)
def test_a_doubtful_interval_comes_with_a_warning(rows, estimand, expected):
    row = effects(shapes(*rows), estimand, 0.05)[0]
    assert row["notes"] == expected
    assert row["ci_low"] < row["estimate"] < row["ci_high"]


@pytest.mark.parametrize("events", [(39, 10), (10, 39)])
def test_the_e_value_of_a_risk_ratio_of_3_9(events):
    """VanderWeele and Ding's example gives 7.26."""
    row = effects(shapes((1, 100, 100, *events)), "atm", 0.05)[1]
    assert (
        row["e_value"]
        == pytest.approx(3.9 + math.sqrt(3.9 * 2.9))
        == pytest.approx(7.26, abs=0.005)
    )


def test_the_e_value_of_the_limit_nearer_to_1():
    """VanderWeele and Ding's example, 3.9 (1.8 to 8.7), gives 3.0."""
    error = StandardError(math.log(3.9 / 1.8) / 1.959963984540054)
    limits = [
        wald(RISK_RATIO, math.log(x), error, 0.05)["e_value_limit"] for x in (3.9, 1 / 3.9, 2)
    ]
    assert limits == pytest.approx([3, 3, 1])


def test_a_lopsided_cluster_with_no_event_in_its_few_claims_a_variance():
    """Both risks are 1/10, so a cluster's events are shared evenly among its 32 patients."""
    rows = (40, 30, 2, 3, 0), (10, 30, 2, 3, 1)
    errors = {e: effects(shapes(*rows), e, 0.05)[0]["std_error"] for e in ("att", "atm")}
    terms = [q * (1 - q) * (1 / 30 + 1 / 2) * 32 / 31 for q in (3 / 32, 4 / 32)]
    assert errors["att"] == pytest.approx(math.sqrt(40 * terms[0] + 10 * terms[1]) / 50)
    sampled = 50 * (0.1 * 0.9 / 29) + 10 * 0.25
    assert errors["atm"] == pytest.approx(math.sqrt(sampled) / 50)


def test_two_subgroups_interact_as_their_difference_is_significant():
    """Altman and Bland's test, which Cochran's Q equals for two."""
    rows = [
        {"subgroup": name, "measure": "risk_ratio", "theta": theta, "std_error": error}
        for name, theta, error in (
            ("all", 0, 1),
            ("a", -0.4, 0.19),
            ("b", -0.1, 0.11),
            ("c", 9, None),
        )
    ]
    add_interactions(rows)
    assert rows[0]["p_interaction"] == pytest.approx(
        math.erfc(0.3 / math.hypot(0.19, 0.11) / 2**0.5)
    )
    assert not any("p_interaction" in row for row in rows[1:])
    lone = [{"subgroup": name, "theta": 0, "std_error": 1} for name in ("all", "a")]
    add_interactions(lone)
    assert "p_interaction" not in lone[0]


def test_lopsided_clusters_and_sites_are_covered():
    lopsided = coverage(SCENARIOS["lopsided"], runs=600, estimands=["atc"])
    assert all(0.92 <= covered <= 0.98 for covered, _ in lopsided.values())
    found = sites.coverage(sites.SCENARIOS["20 sites"], runs=300, timed=False)
    assert found["ignored", "difference"] < 0.91 < 0.93 < found["allowed for", "difference"]


@pytest.mark.parametrize("scenario", ["sparse", "dense"])
def test_the_95_percent_interval_covers_93_to_97_percent(scenario):
    found = coverage(SCENARIOS[scenario], runs=1500, estimands=["atm"])
    assert len(found) == 3
    assert all(0.93 <= covered <= 0.97 and given == 1 for covered, given in found.values())
