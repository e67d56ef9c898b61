"""How often the product's 95% interval holds the truth: python -m benchmarks.coverage.

With `risks`, `times`, `sites`, `risk_sets` or `tolerance` after it, that prints only one table.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from benchmarks import censored, risk_sets, sites, tolerance
from benchmarks.simulation import Score, matched_clusters
from dem_spark.outcomes.binary import RISK_MEASURES
from dem_spark.stats.effects import effects
from dem_spark.stats.shapes import binary_shapes
from dem_spark.study.estimands import ATE, ESTIMANDS


class Scenario(NamedTuple):
    clusters: int
    size: float  # the mean number of patients in a cluster
    risk: float  # of a typical control
    lopsided: float  # the standard deviation of the log odds of treatment


SCENARIOS = {
    "sparse": Scenario(3000, 2, 0.2, 0.5),
    "dense": Scenario(20, 200, 0.2, 0.5),
    "rare": Scenario(3000, 3, 0.03, 0.5),
    "small": Scenario(100, 3, 0.3, 0.5),
    "lopsided": Scenario(60, 100, 0.1, 3.5),
}
MEASURES = [measure.name for measure in RISK_MEASURES]


def coverage(
    scenario: Scenario, runs: int, estimands: Iterable[str] = ESTIMANDS, seed: int = 0
) -> dict[tuple[str, str], tuple[float, float]]:
    """For each estimand and measure: the share of intervals that cover, and of runs with one.

    Each run draws new clusters. The truth is the effect in its own matchable patients.
    """
    draw = np.random.default_rng(seed)
    score = Score()
    for _ in range(runs):
        a, b, frailty = matched_clusters(draw, scenario.clusters, scenario.size, scenario.lopsided)
        control = expit(logit(scenario.risk) + 0.6 * frailty)
        treated = expit(logit(control) + 0.4 + 0.2 * frailty)
        events = draw.binomial(a, treated), draw.binomial(b, control)
        shapes = binary_shapes(np.ones(len(a)), a, b, *events)
        for estimand in estimands:
            t, c = (
                np.average(risk, weights=shapes.h(ESTIMANDS[estimand]))
                for risk in (treated, control)
            )
            truths = t - c, t / c, np.exp(logit(t) - logit(c))
            score.add_intervals(
                estimand, effects(shapes, RISK_MEASURES, ESTIMANDS[estimand], 0.05), truths
            )
    return {key: (share, score.tries[key] / runs) for key, share in score.shares().items()}


def of_population(runs: int, seed: int = 0) -> dict[tuple[str, str], float]:
    """Where the difference runs from -50 to +50 points over 20 clusters, whose sizes are drawn."""
    draw, score = np.random.default_rng(seed), Score()
    risks = np.linspace([0.25, 0.75], [0.75, 0.25], 20).T
    for _ in range(runs):
        a, b = draw.poisson(100, (2, 20))
        shapes = binary_shapes(np.ones(20), a, b, *draw.binomial([a, b], risks))
        own = np.average(risks[0] - risks[1], weights=shapes.h(ATE))
        for whom, truth in (("this study's mix", own), ("the population", 0)):
            score.add_intervals(whom, effects(shapes, RISK_MEASURES, ATE, 0.05)[:1], [truth])
    return score.shares()


def _risks() -> None:
    print("| Scenario | " + " | ".join(f"`{name}`" for name in ESTIMANDS) + " |")
    for name, scenario in SCENARIOS.items():
        found = coverage(scenario, runs=4000)
        cells = []
        for estimand in ESTIMANDS:
            shares = " / ".join(f"{100 * found[estimand, m][0]:.1f}" for m in MEASURES)
            withheld = 1 - found[estimand, "difference"][1]
            cells.append(shares + (f" ({withheld:.0%} withheld)" if withheld >= 0.005 else ""))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    for (whom, _), share in of_population(runs=4000).items():
        print(f"With very uneven effects, for {whom}: {100 * share:.1f}")


def _times() -> None:
    print("\n| Scenario | `atm` | `att` | Curves said to cross |")
    for name, timed in censored.SCENARIOS.items():
        held = censored.coverage(timed, runs=4000, estimands=("atm", "att"))
        cells = [
            " / ".join(f"{100 * held[estimand, m]:.1f}" for m in censored.MEASURES)
            for estimand in ("atm", "att")
        ]
        print(f"| {name} | {' | '.join(cells)} | {held['atm', 'crossing']:.1%} |", flush=True)


def _sites() -> None:
    print("\n| Scenario | Ignored | With `site` | The hazard ratio: ignored | With `site` |")
    for name, hospitals in sites.SCENARIOS.items():
        held = sites.coverage(hospitals, runs=4000, timed=True)
        cells = [
            " / ".join(f"{100 * held[way, m]:.1f}" for m in measures)
            for measures in (MEASURES, ["hazard_ratio"])
            for way in sites.WAYS
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def _risk_sets() -> None:
    """Where controls are plentiful, `att` is `atm`."""
    print(f"\n| Scenario | Estimand | {' | '.join(risk_sets.MEASURES)} |")
    for name, estimand in (*((name, "atm") for name in risk_sets.SCENARIOS), risk_sets.UNEVEN):
        held = risk_sets.coverage(risk_sets.SCENARIOS[name], runs=2000, estimand=estimand)
        cells = (risk_sets.judged(held[measure]) for measure in risk_sets.MEASURES)
        print(f"| {name} | `{estimand}` | {' | '.join(cells)} |", flush=True)


def _tolerance() -> None:
    print("\n| Scenario | Measure | Coverage | Bias in standard errors |")
    for name, scenario in tolerance.SCENARIOS.items():
        for measure, held in tolerance.coverage(scenario, runs=2000).items():
            share = risk_sets.judged(held.coverage)
            print(f"| {name} | {measure} | {share} | {held.bias:+.2f} |", flush=True)


if __name__ == "__main__":
    tables = {
        "risks": _risks,
        "times": _times,
        "sites": _sites,
        "risk_sets": _risk_sets,
        "tolerance": _tolerance,
    }
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()
