"""How often a study is told that censoring undoes its matching: python -m benchmarks.censoring.

The engine's aggregations are done in NumPy here, so that thousands of studies take minutes.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dem_spark.outcomes.time.censoring import censoring_warnings
from dem_spark.outcomes.time.contrasts import Comparison
from dem_spark.outcomes.time.cox import log_hazard_ratio
from dem_spark.outcomes.time.outcome import TimeOutcome
from dem_spark.stats.shapes import Array
from dem_spark.study.definition import Analysis
from dem_spark.study.estimands import ESTIMANDS
from dem_spark.study.layout import CENSORED, ENDS, EVENT
from dem_spark.study.times import Window
from dem_spark.totals.tallies import EventTable, Scopes

# The first is `frail`, and the second the year of entry, which has no bearing on the event.
LEVELS = (2, 5, 40, 10, 4, *[2] * 15)
ANALYSIS = Analysis(covariates=tuple(f"x{i}" for i in range(len(LEVELS))))
END = 5.0


class Scenario(NamedTuple):
    """Hazards are yearly. Each pair is for the treated and the controls."""

    lost: tuple[float, float] = (0.15, 0.15)
    frail_lost: tuple[float, float] = (1, 1)  # how many times as fast the frail are lost
    late_lost: tuple[float, float] = (1, 1)  # the same for the last two years of entry
    staggered: bool = False  # whether those who enter later are followed for less long
    effect: float = 1  # the hazard ratio within a cluster
    estimand: str = "atm"


HARMLESS = {
    "Lost at random": Scenario(),
    "Controls lost 5 times as fast, `att`": Scenario((0.1, 0.5), estimand="att"),
    "Half lost each year, hazard ratio 3": Scenario((0.7, 0.7), effect=3),
    "Staggered entry, hazard ratio 2": Scenario(staggered=True, effect=2),
    "The frail lost 3 times as fast in both groups": Scenario(frail_lost=(3, 3)),
    "Controls lost by a covariate with no risk": Scenario(late_lost=(1, 5)),
    "Frail controls lost 1.2 times as fast": Scenario(frail_lost=(1, 1.2)),
}
HARMFUL = {
    f"Frail controls lost {times} times as fast": Scenario(frail_lost=(1, times))
    for times in (2, 4, 8)
}
SIZES = (500, 5_000, 100_000)


class Study(NamedTuple):
    patterns: Array  # by cluster and covariate
    cluster: Array
    weight: Array
    time: Array
    ending: Array

    def events(self) -> tuple[EventTable, Array]:
        """With each patient's row in it."""
        w = self.weight
        patients = pd.DataFrame({"time": self.time, "ending": self.ending, "weight": w})
        rows = patients.assign(patients=1, squares=w * w, within=0.0).groupby(["time", "ending"])
        table = rows.sum().reset_index().assign(subgroup=0, round=0)
        return EventTable(table, Scopes(0, 0)), rows.ngroup().to_numpy()

    def is_warned(self) -> bool:
        events, row = self.events()

        def by_value(terms: pd.DataFrame, squared: Sequence[str]) -> pd.DataFrame:
            sums = {
                name: np.bincount(self.cluster, term.to_numpy()[row] * self.weight**power)
                for name, term in terms.iloc[:, 2:].items()
                for power in [1 + (name in squared)]
            }
            places = (self.patterns + np.cumsum(LEVELS) - LEVELS).ravel()
            table = {
                name: np.bincount(places, np.repeat(column, len(LEVELS)), sum(LEVELS))
                for name, column in sums.items()
            }
            table["covariate"] = np.repeat(np.arange(len(LEVELS)), LEVELS)
            return pd.DataFrame(table | {"number": np.concatenate(list(map(np.arange, LEVELS)))})

        return any(censoring_warnings(events, TimeOutcome("y", time="t"), ANALYSIS, by_value))

    def log_hazard_ratio(self) -> float:
        table = self.events()[0].table
        groups = Comparison({name: table[name].to_numpy() for name in table}, Window())
        fit = log_hazard_ratio(groups.weights, groups.ties)
        return fit[0] if fit else math.nan


def study(draw: np.random.Generator, scenario: Scenario, patients: int) -> Study:
    """Clusters hold 5 patients on average, of whom 2 are treated."""
    sizes = 1 + draw.poisson([[1], [2]], (2, patients // 5))
    patterns = draw.integers(0, LEVELS, (sizes.shape[1], len(LEVELS)))
    patterns[:, 5:] = draw.random((len(patterns), 15)) < np.geomspace(0.01, 0.5, 15)
    group, cluster = np.divmod(np.repeat(np.arange(sizes.size), sizes.ravel()), len(patterns))
    h = ESTIMANDS[scenario.estimand].size(sizes[0], sizes[1], sizes.min(axis=0))
    risk = 0.02 * 4.0 ** patterns[:, 0] * np.exp(patterns[:, 2] / 40)
    risk *= 1.5 ** patterns[:, 5:15].sum(axis=1)
    fails = draw.exponential(1 / (risk[cluster] * np.where(group, 1, scenario.effect)))
    frail, year = patterns[cluster, 0], patterns[cluster, 1]
    lost = np.array(scenario.lost)[group] * np.array(scenario.frail_lost)[group] ** frail
    lost *= np.array(scenario.late_lost)[group] ** (year > 2)
    end = END - scenario.staggered * (year + draw.random(len(year)))
    seen = np.minimum(draw.exponential(1 / lost), end)
    ending = np.where(fails <= seen, EVENT, CENSORED) + len(ENDS) * group
    days = np.ceil(365 * np.minimum(fails, seen))
    return Study(patterns, cluster, h[cluster] / sizes[group, cluster], days, ending)


def share_warned(scenario: Scenario, patients: int, runs: int) -> float:
    draw = np.random.default_rng(patients)
    return sum(study(draw, scenario, patients).is_warned() for _ in range(runs)) / runs


def main(runs: int) -> None:
    print("| Scenario | Hazard ratio |", " | ".join(f"{size:,}" for size in SIZES), "|")
    for name, scenario in (HARMLESS | HARMFUL).items():
        ratio = math.exp(study(np.random.default_rng(0), scenario, 2 * 10**6).log_hazard_ratio())
        shares = (share_warned(scenario, n, runs if n < 10**5 else runs // 10) for n in SIZES)
        print(f"| {name} | {ratio:.2f} |", " | ".join(f"{100 * s:.1f}" for s in shares), "|")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
