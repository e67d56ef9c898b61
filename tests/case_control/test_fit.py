"""The joint fit of an exposure's levels, with no engine."""

import numpy as np
import pytest
from scipy.special import gammaln

from dem_spark.stats import exposure_odds as odds
from dem_spark.stats.conditional_likelihood import log_odds_ratio
from dem_spark.stats.exposure_odds import LevelCounts, level_odds_ratios
from tests.case_control.studies import enumerated_fit


def fitted(clusters, levels, reference=0):
    """Each level's conditional fit and Mantel-Haenszel's, or the notes in their place."""
    sides = (
        np.array([[side.count(level) for level in levels] for side in group], float)
        for group in zip(*clusters, strict=True)
    )
    return level_odds_ratios(LevelCounts(np.ones(len(clusters)), *sides), reference, True)


def assert_as_enumerated(fits, clusters, levels):
    ratios, errors = enumerated_fit(clusters, levels)
    assert np.exp([fit.conditional.log_ratio for fit in fits]) == pytest.approx(ratios, rel=1e-11)
    assert np.sqrt([fit.conditional.variance for fit in fits]) == pytest.approx(errors, rel=1e-11)


def split(text):
    return [cluster.split("|") for cluster in text.split()]


@pytest.mark.parametrize("seed", range(4))
def test_sets_with_several_cases_give_the_fit_of_a_plain_enumeration(seed):
    draw = np.random.default_rng(seed)
    clusters = [
        [
            list(draw.choice(list("abcd"), draw.integers(1, 6), p=shares))
            for shares in ([0.1, 0.2, 0.3, 0.4], [0.4, 0.3, 0.2, 0.1])
        ]
        for _ in range(30)
    ]
    assert_as_enumerated(fitted(clusters, "abcd")[1:], clusters, "abcd")


def test_a_level_on_one_side_is_null_and_the_others_are_at_their_limit():
    finite = "a|b b|a b|aa c|a b|c a|bc c|ab"
    _, b, c, only_cases, only_controls, alone = fitted(
        split(f"{finite} d|a db|a a|e c|eb f|f"), "abcdef"
    )
    assert_as_enumerated([b, c], split(f"{finite} b|a c|b"), "abc")
    assert only_cases == only_controls == (odds.ONE_SIDED, odds.ONE_SIDED)
    assert alone.conditional == odds.NO_DISCORDANCE


def test_levels_that_are_apart_only_together_are_null():
    _, b, c, d, e, f = fitted(split("a|b b|a b|a c|d d|c c|a e|f f|e"), "abcdef")
    assert np.exp(b.conditional.log_ratio) == pytest.approx(2)
    assert c.conditional == d.conditional == odds.ONE_SIDED
    assert e.conditional == f.conditional == odds.UNLINKED


def test_a_level_that_meets_the_reference_only_through_another_has_no_pooled_ratio():
    *_, c = fitted(split("a|b b|a b|a b|c c|b c|b c|b"), "abc")
    assert np.exp(c.conditional.log_ratio) == pytest.approx(2 * 3)
    assert c.mantel_haenszel == odds.NOT_DIRECT


def test_a_reference_on_one_side_asks_for_another():
    clusters = split("b|a b|c c|b c|b")
    assert fitted(clusters, "abc")[2].conditional == odds.LONE_REFERENCE
    assert np.exp(fitted(clusters, "abc", 1)[2].conditional.log_ratio) == pytest.approx(2)


@pytest.mark.parametrize("scale", [1, 30, 10**4, 10**7, 10**10])
def test_two_levels_in_huge_clusters_equal_the_sum_over_a_window(scale):
    cases = np.array([[3, 9], [20, 1], [7, 7], [0, 2]], float) * scale + [1, 0]
    controls = np.array([[50, 20], [1, 0], [900, 80], [4, 0]], float) * scale + [0, 2]
    counts = LevelCounts(np.array([1.0, 2, 1, 3]), cases, controls)
    _, (fit, pooled) = level_odds_ratios(counts, 0, True)
    expected = log_odds_ratio(counts.against(1, 0), pooled.log_ratio)
    assert fit == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_rare_reference_beside_millions_solves_the_exact_score():
    cases, controls = np.array([2.0, 150, 250]), np.array([9, 7e6, 3e6])
    _, b, c = level_odds_ratios(LevelCounts(np.ones(1), cases[None], controls[None]), 0, True)
    first, second = (grid.ravel() for grid in np.meshgrid(np.arange(12), np.arange(391)))
    k, n = np.column_stack([first, second, 402 - first - second]), cases + controls
    beta = [0, b.conditional.log_ratio, c.conditional.log_ratio]
    log_mass = k @ beta - (gammaln(k + 1) + gammaln(n - k + 1)).sum(axis=1)
    mass = np.exp(log_mass - log_mass.max())
    assert np.average(k, axis=0, weights=mass) == pytest.approx(cases, rel=1e-7)
    variances = np.diag(np.linalg.inv(np.cov(k[:, 1:].T, aweights=mass, ddof=0)))
    assert [b.conditional.variance, c.conditional.variance] == pytest.approx(variances, rel=1e-6)
