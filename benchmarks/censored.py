"""The coverage of the intervals for follow-up time. benchmarks/coverage.py prints it.

The engine's two aggregations are done in NumPy here, so that thousands of studies take minutes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from benchmarks.simulation import Score, matched_clusters
from dem_spark.outcomes.time.contrasts import AT_HORIZON, CROSSING, HAZARD_RATIO
from dem_spark.outcomes.time.estimator import TimeEstimator
from dem_spark.outcomes.time.outcome import TimeOutcome
from dem_spark.stats.shapes import Array, Sizes
from dem_spark.study.definition import Analysis
from dem_spark.study.estimands import ESTIMANDS
from dem_spark.totals.tallies import EventTable, Scopes

MEASURES = [measure.name for measure in (*AT_HORIZON, HAZARD_RATIO)]
HORIZON, END = 3.0, 5.0


class Scenario(NamedTuple):
    clusters: int
    size: float  # the mean number of patients in a cluster
    event: float  # the yearly hazards of a typical control
    competing: float
    lost: float
    ticks: int  # how often in a year the patients are seen; all times are rounded up to these
    effect: float = 0.4  # the log hazard ratio within a cluster


SCENARIOS = {
    "censored": Scenario(1500, 2, 0.1, 0, 0.15, 365),
    "competing": Scenario(1500, 2, 0.1, 0.15, 0.15, 365),
    "no effect": Scenario(1500, 2, 0.1, 0.15, 0.15, 365, effect=0),
    "dense, yearly": Scenario(20, 100, 0.1, 0.15, 0.15, 1),
    "rare event": Scenario(3000, 3, 0.01, 0.1, 0.15, 12),
    "small study": Scenario(150, 3, 0.15, 0.05, 0.1, 365),
}


def estimates(
    cluster: Array,
    control: Array,
    time: Array,
    status: Array,
    estimand: str,
    at: Sequence[float],
    site: Array | None = None,
) -> list[dict[str, Any]]:
    """The rows of `effects`, for patients whose clusters 0, 1, ... are all matched."""
    a, b = (np.bincount(cluster, group) for group in (1 - control, control))
    sizes = Sizes(np.ones(len(a)), {"treated": a, "control": b})
    n, apart = np.where(control, b[cluster], a[cluster]), sizes.m[cluster] >= 2
    w, fewer = sizes.h(ESTIMANDS[estimand])[cluster] / n, np.maximum(n - 1, 1)
    patients = pd.DataFrame({"time": time, "ending": status + 3 * control, "weight": w})
    patients = patients.assign(rows=1, patients=1, squares=w * w, within=apart * w * w * n / fewer)
    groups = patients.groupby(["time", "ending"])
    events = EventTable(groups.sum().reset_index().assign(subgroup=0, round=0), Scopes(0, 0))
    analysis = Analysis(estimand=ESTIMANDS[estimand])
    fit = TimeEstimator(events, TimeOutcome("y", time="t", at=tuple(at)), analysis)
    z = fit.influence().iloc[groups.ngroup(), 3:].mul(w, axis=0)
    unit = 2 * cluster + apart * control
    factor = pd.Series(np.where(apart, -1 / fewer, 1)).groupby(unit).max()
    fit.cluster_terms = (z.groupby(unit).sum() ** 2).mul(factor, axis=0).sum().to_frame().T
    if site is not None:
        fit.site_terms = (z.groupby(site).sum() ** 2).sum().to_frame().T
    rows = fit.effects(0, sizes, None if site is None else np.bincount(site, w))
    return [row for row in rows if row["measure"] in MEASURES]


def coverage(
    scenario: Scenario, runs: int, estimands: Sequence[str], seed: int = 0
) -> dict[tuple[str, str], float]:
    """The share of intervals that cover, and as the measure `crossing` that of warnings."""
    draw = np.random.default_rng(seed)
    score = Score()
    for _ in range(runs):
        a, b, frailty = matched_clusters(draw, scenario.clusters, scenario.size, 0.5)
        n = a + b
        event = scenario.event * np.exp(0.6 * frailty + [[scenario.effect], [0]])
        competing = scenario.competing * np.exp(0.4 * frailty)
        cluster = np.repeat(np.arange(len(n)), n)
        control = (np.arange(len(cluster)) - (np.cumsum(n) - n)[cluster] >= a[cluster]).astype(int)
        own, other = event[control, cluster], competing[cluster]
        fails = np.ceil(draw.exponential(1 / (own + other)) * scenario.ticks) / scenario.ticks
        lost = np.ceil(draw.exponential(1 / scenario.lost, len(own)) * scenario.ticks)
        seen = np.minimum(lost / scenario.ticks, END)
        status = (fails <= seen) * (1 + (draw.random(len(own)) < other / (own + other)))
        sizes = Sizes(np.ones(len(a)), {"treated": a, "control": b})
        for estimand in estimands:
            rows = estimates(cluster, control, np.minimum(fails, seen), status, estimand, [HORIZON])
            truths = _truths(scenario, sizes.h(ESTIMANDS[estimand]), event, competing)
            score.add_intervals(estimand, rows, truths)
            score.add(estimand, "crossing", CROSSING in rows[-1]["notes"])
    return score.shares()


def _truths(scenario: Scenario, h: Array, event: Array, competing: Array) -> list[float]:
    """What each estimate tends to, in patients with this study's clusters."""
    times = np.arange(1, END * scenario.ticks + 1) / scenario.ticks
    rate = event + competing
    # Smooth in time, so that a few points stand in for the days.
    knots = np.linspace(0, END, 61)
    shares = np.exp(-rate[..., None] * knots) * (h / h.sum())[:, None]
    free, spared = (
        np.exp([np.interp([0, *times], knots, np.log(own)) for own in parts.sum(axis=1)])
        for parts in (shares, shares * (event / rate)[..., None])
    )
    steps, before = -np.diff(spared), free[:, :-1]
    t, c = steps[:, times <= HORIZON].sum(axis=1)
    lost_t, lost_c = steps @ np.maximum(HORIZON - times, 0)
    followed = np.exp(-scenario.lost * (times - times[0]))
    exposed = before[..., None] - steps[..., None] * (np.arange(10) + 0.5) / 10  # Efron's limit

    def score(ratio: float) -> float:
        treated = (ratio * exposed[0] / (ratio * exposed[0] + exposed[1])).mean(axis=1)
        return float(followed @ (steps[0] - steps.sum(axis=0) * treated))

    return [t - c, t / c, lost_c - lost_t, brentq(score, 0.1, 10)]
