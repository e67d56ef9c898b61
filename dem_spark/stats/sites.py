"""Each site's weight and outcomes, in one set of clusters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dem_spark.stats.exact import total
from dem_spark.stats.shapes import Array
from dem_spark.stats.variance import SiteSums
from dem_spark.study.estimands import CRUDE, UNWEIGHTED, Estimand
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import SITE_GRID


@dataclass(frozen=True)
class SiteOutcome:
    """For each group and site: the sum of the weights, and of the weighted outcomes."""

    weights: dict[str, Array]
    sums: dict[str, Array]

    def residuals(self, arm: str) -> tuple[Array, Array]:
        """Each site's Σw(y - mean), and the size of the terms that it is the difference of."""
        sums = self.sums[arm]
        expected = self.weights[arm] * (total(sums) / total(self.weights[arm]))
        return sums - expected, np.abs(sums) + np.abs(expected)

    def of_measure(self, slope: dict[str, float]) -> SiteSums:
        """`slope` is that of the measure in each group's mean."""
        return site_sums([(self, slope)])


def site_sums(terms: Sequence[tuple[SiteOutcome, Mapping[str, float]]]) -> SiteSums:
    """For a measure of several variables, each with the measure's slope in each group's mean."""
    z, sizes = np.zeros(1), np.zeros(1)
    for outcome, slope in terms:
        for arm, sign in zip(ARMS, (1, -1), strict=True):
            (residuals, size), weight = outcome.residuals(arm), total(outcome.weights[arm])
            z = z + sign * slope[arm] * residuals / weight
            sizes = sizes + abs(slope[arm]) * size / weight
    z = np.where(np.abs(z) > 1e-12 * sizes, z, 0)  # or it is only rounding
    return SiteSums(np.add(*terms[0][0].weights.values()), total(z * z))


class Sites:
    """Takes rows of `Tallies.sites`. With no estimand, every patient has the weight 1."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self._totals = rows.groupby("site").sum()

    def weights(self, estimand: Estimand | None) -> Array:
        return np.asarray(np.add(*self._by_arm(estimand, "n").values()))

    def outcome(self, estimand: Estimand | None, column: str) -> SiteOutcome:
        return SiteOutcome(self._by_arm(estimand, "n"), self._by_arm(estimand, column))

    def _by_arm(self, estimand: Estimand | None, column: str) -> dict[str, Array]:
        parts = [estimand.name if estimand else CRUDE]
        if estimand and estimand.groups:
            parts = [UNWEIGHTED[arm].name for arm in estimand.groups]
        return {arm: np.sum([self._one(f"{p}_{column}_{arm}") for p in parts], 0) for arm in ARMS}

    def _one(self, name: str) -> Array:
        rest = np.asarray(self._totals.get(f"{name}_rest", 0)) / SITE_GRID
        return np.asarray(self._totals[name].to_numpy(float) + rest)
