"""The matched patients of a study with a tolerance, from the sums that the engine has weighted."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from dem_spark.stats.exact import total
from dem_spark.stats.rates import squared_residuals
from dem_spark.stats.schemas import Row
from dem_spark.stats.variance import unless_noise
from dem_spark.study.estimands import Estimand
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import product_name


@dataclass(frozen=True)
class PooledGroups:
    """One scope's rows of `Weighed.groups`. The weights are those of the study's estimand."""

    rows: pd.DataFrame

    @cached_property
    def pairs(self) -> int:
        return int(self.rows.pairs.sum())

    def mass(self, estimand: Estimand) -> float:
        return total(self.rows.mass)

    def patients(self, arm: str) -> int:
        return int(self.rows[f"matchable_{arm}"].sum())

    def squares(self, arm: str) -> float:
        return total(self.rows[f"squares_{arm}"])

    def ess(self, estimand: Estimand, arm: str) -> float | None:
        return self.mass(estimand) ** 2 / self.squares(arm) if self.pairs else None

    def is_heavy(self, estimand: Estimand) -> bool:
        """Whether one patient carries over a tenth of a group's weight, by more than rounding."""
        most = self.mass(estimand) * (1 + 1e-12)
        return any((10 * self.rows[f"heaviest_{arm}"] > most).any() for arm in ARMS)

    def figures(self, estimand: Estimand) -> Row:
        """Its columns of `summary`."""
        return {
            **{f"matchable_{arm}": self.patients(arm) for arm in ARMS},
            "matched_clusters": int(self.rows.cells.sum()),
            "pairs": self.pairs,
            "log10_matchings": total(self.rows.log10_matchings),
            **{f"ess_{arm}": self.ess(estimand, arm) for arm in ARMS},
        }


@dataclass(frozen=True)
class PooledSample(PooledGroups):
    """The same, with one variable's rows of `Weighed.means` or `Weighed.rates`."""

    terms: pd.DataFrame
    binary: bool

    @cached_property
    def _sums(self) -> Mapping[str, float]:
        numbers = self.terms.drop(columns=["subgroup", "variable"])
        sums = defaultdict(float, {name: total(numbers[name]) for name in numbers})
        centres = (f"centre_{arm}" for arm in ARMS if len(numbers))
        return sums | {name: float(numbers[name].iloc[0]) for name in centres if name in numbers}

    def weighted(self, arm: str, what: str) -> float:
        """The weighted sum of y or t, each less its centre."""
        return self._sums[f"{what}_{arm}"]

    def total(self, arm: str) -> float:
        return self._with_centre("plain", arm, self.patients(arm))

    def expected(self, arm: str) -> float:
        return self._with_centre("paired", arm, self.pairs)

    def weighted_sum(self, estimand: Estimand, arm: str) -> float:
        return self._with_centre("y", arm, self.mass(estimand))

    def _with_centre(self, name: str, arm: str, weight: float) -> float:
        value = self._sums[f"{name}_{arm}"] + weight * self._sums[f"centre_{arm}"]
        # If all have the event, the fractions of their weights must not leave the risk near 1.
        is_all = self.binary and self._sums[f"plain_{arm}"] == self.patients(arm)
        return float(weight) if is_all else value

    def mean_difference(self, estimand: Estimand) -> float:
        treated, control = (self.weighted_sum(estimand, arm) for arm in ARMS)
        if self.binary:
            return (treated - control) / self.mass(estimand)
        apart = self._sums["centre_treated"] - self._sums["centre_control"]
        rest = self.weighted("treated", "y") - self.weighted("control", "y")
        return apart + rest / self.mass(estimand)

    def error_of_means(
        self, estimand: Estimand, slope: Mapping[str, float], is_ratio: bool
    ) -> float:
        """The standard error of a measure that has this slope in each group's mean."""
        mass = self.mass(estimand)
        means = {arm: self.weighted(arm, "y") / mass for arm in ARMS}
        return math.sqrt(self.variance(means, {arm: slope[arm] / mass for arm in ARMS}))

    def variance(self, rates: Mapping[str, float], slopes: Mapping[str, float]) -> float:
        """A patient's influence is their group's slope times y - rate * t."""
        terms, sizes = [], []
        for arm in ARMS:
            for name, factor in (("yy", 1), ("yt", -2 * rates[arm]), ("tt", rates[arm] ** 2)):
                terms.append(slopes[arm] ** 2 * factor * self._sums[f"{name}_{arm}"])
                sizes.append(slopes[arm] ** 2 * abs(factor) * self._sums[f"size_{name}_{arm}"])
        for pair, factor in squared_residuals(rates, slopes):
            terms.append(factor * self._sums[product_name(*pair)])
            sizes.append(abs(terms[-1]))
        return unless_noise(total(terms), total(sizes))
