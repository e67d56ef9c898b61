"""Each site's weight and outcomes, in one set of clusters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dem_spark.matching.tallies import SITE_GRID
from dem_spark.stats.exact import total
from dem_spark.stats.shapes import Array
from dem_spark.stats.variance import SiteSums
from dem_spark.study.values import ARMS


@dataclass(frozen=True)
class SiteOutcome:
    """For each group and site: the sum of the weights, and of the weighted outcomes."""

    weights: dict[str, Array]
    sums: dict[str, Array]

    def of_measure(self, slope: dict[str, float]) -> SiteSums:
        """`slope` is that of the measure in each group's mean."""
        z, sizes = np.zeros(1), np.zeros(1)
        for arm, sign in zip(ARMS, (1, -1), strict=True):
            weight, own = total(self.weights[arm]), self.sums[arm]
            expected = self.weights[arm] * (total(own) / weight)
            z = z + sign * slope[arm] * (own - expected) / weight
            sizes = sizes + slope[arm] * (np.abs(own) + np.abs(expected)) / weight
        z = np.where(np.abs(z) > 1e-12 * sizes, z, 0)  # or it is only rounding
        return SiteSums(np.add(*self.weights.values()), total(z * z))


class Sites:
    """Takes rows of `Tallies.sites`. A weighting is an estimand, or `CRUDE`."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self._totals = rows.groupby("site").sum()

    def weights(self, weighting: str) -> Array:
        return np.asarray(np.add(*self._by_arm(weighting, "n").values()))

    def outcome(self, weighting: str, column: str) -> SiteOutcome:
        return SiteOutcome(self._by_arm(weighting, "n"), self._by_arm(weighting, column))

    def _by_arm(self, weighting: str, column: str) -> dict[str, Array]:
        parts = ("att", "atc") if weighting == "ate" else (weighting,)
        return {arm: np.sum([self._one(f"{p}_{column}_{arm}") for p in parts], 0) for arm in ARMS}

    def _one(self, name: str) -> Array:
        rest = np.asarray(self._totals.get(f"{name}_rest", 0)) / SITE_GRID
        return np.asarray(self._totals[name].to_numpy(float) + rest)
