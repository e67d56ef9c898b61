"""The coverage of the intervals where patients come from sites. benchmarks/coverage.py prints it.

The sites differ in size, in risk and in how often they treat. Risk and treatment are drawn
independently, and the therapy has no effect, so the truth over all sites is known.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from benchmarks import censored
from benchmarks.simulation import Score
from dem_spark.outcomes.binary import RISK_MEASURES
from dem_spark.stats.effects import effects
from dem_spark.stats.shapes import binary_shapes
from dem_spark.stats.sites import SiteOutcome
from dem_spark.study.estimands import ATM
from dem_spark.study.values import ARMS

WAYS = ("ignored", "allowed for")

_PATTERNS = 300


class Scenario(NamedTuple):
    sites: int
    patients: int
    spread: float = 0.5  # between sites, of the log odds of treatment and of the log hazard


SCENARIOS = {
    "5 sites": Scenario(5, 2000),
    "20 sites": Scenario(20, 4000),
    "80 sites": Scenario(80, 8000),
    "20 sites, all alike": Scenario(20, 4000, spread=0),
}


def coverage(
    scenario: Scenario, runs: int, timed: bool, seed: int = 0
) -> dict[tuple[str, str], float]:
    """For each of `WAYS` and each measure of `atm`, the share of intervals that cover."""
    draw, score, n = np.random.default_rng(seed), Score(), scenario.patients
    for _ in range(runs):
        shares = draw.lognormal(0, 0.5, scenario.sites)
        site = draw.choice(scenario.sites, n, p=shares / shares.sum())
        keen, risky = draw.normal(0, scenario.spread, (2, scenario.sites))
        pattern, frailty = draw.integers(_PATTERNS, size=n), draw.normal(size=_PATTERNS)
        control = draw.random(n) > expit(0.5 * frailty[pattern] + keen[site])
        fails = draw.exponential(np.exp(1.5 - 0.6 * frailty[pattern] - risky[site]))
        both = np.all([np.bincount(pattern, own, _PATTERNS) for own in (control, ~control)], 0)
        site, pattern, control, fails = (x[both[pattern]] for x in (site, pattern, control, fails))
        cluster, event = np.unique(pattern, return_inverse=True)[1], fails <= 1
        groups = dict(zip(ARMS, (~control, control), strict=True))
        a, b = (np.bincount(cluster, own) for own in groups.values())
        events = (np.bincount(cluster, own & event) for own in groups.values())
        shapes = binary_shapes(np.ones(len(a)), a, b, *events)
        weight = shapes.m[cluster] / np.where(control, b[cluster], a[cluster])
        sums = SiteOutcome(
            {arm: np.bincount(site, weight * own) for arm, own in groups.items()},
            {arm: np.bincount(site, weight * own * event) for arm, own in groups.items()},
        )
        patients = cluster, control.astype(int), np.ceil(52 * np.minimum(fails, 1)), event * 1
        for way, allowed in zip(WAYS, (False, True), strict=True):
            rows = effects(shapes, RISK_MEASURES, ATM, 0.05, sums if allowed else None)
            if timed:
                rows += censored.estimates(*patients, "atm", [], site if allowed else None)
            score.add_intervals(way, rows, [0, 1, 1, 1][: len(rows)])
    return score.shares()
