"""The one variance, for a rate. A patient's z is their weight times a slope times y - rate * t."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from dem_spark.stats.exact import total
from dem_spark.stats.shapes import Array
from dem_spark.stats.variance import unless_noise
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import SUMS, Sum


def squared_residuals(
    rates: Mapping[str, float], slopes: Mapping[str, float]
) -> Iterator[tuple[tuple[Sum, Sum], float]]:
    """The factor that the product of each two weighted sums has in a cluster's (Σz)²."""
    signs = dict(zip(ARMS, (1, -1), strict=True))
    factors = {(a, x): signs[a] * slopes[a] * (-rates[a] if x == "t" else 1) for a, x in SUMS}
    for one, other in combinations_with_replacement(SUMS, 2):
        yield (one, other), factors[one] * factors[other] * (1 if one == other else 2)


@dataclass(frozen=True)
class RateSums:
    """Each entry of an array stands for all the clusters of one shape."""

    n: dict[str, Array]  # each group's patients in one such cluster
    weights: dict[str, Array]  # of each of those patients
    totals: dict[Sum, Array]  # over the patients: of y, t, yy, yt and tt
    products: dict[tuple[Sum, Sum], Array]  # over the clusters: of each two of `SUMS`

    def weighted(self, arm: str, what: str) -> float:
        return total(self.weights[arm] * self.totals[arm, what])

    def variance(self, rates: dict[str, float], slopes: dict[str, float]) -> float:
        scale = {arm: slopes[arm] * self.weights[arm] for arm in ARMS}
        within, together, sizes = [], [], []
        for arm, n in self.n.items():
            yy, yt, tt = (self.totals[arm, what] for what in ("yy", "yt", "tt"))
            squares = yy - 2 * rates[arm] * yt + rates[arm] ** 2 * tt
            squared_sums = self._residual_products(arm, arm, rates)
            within.append(scale[arm] ** 2 * (n * squares - squared_sums) / np.maximum(n - 1, 1))
            together.append(scale[arm] ** 2 * squared_sums)
            sizes.append(scale[arm] ** 2 * (yy + rates[arm] ** 2 * tt))
        across = self._residual_products(*ARMS, rates)
        together.append(-2 * scale["treated"] * scale["control"] * across)
        has_sample_variances = np.minimum(*self.n.values()) >= 2
        terms = np.where(has_sample_variances, sum(within), sum(together))
        return unless_noise(total(terms), total(sizes))

    def _residual_products(self, one: str, other: str, rates: dict[str, float]) -> Array:
        """Over the clusters, the product of the two groups' sums of y - rate * t."""

        def term(first: Sum, second: Sum) -> Array:
            factors = (-rates[arm] if what == "t" else 1 for arm, what in (first, second))
            low, high = sorted((first, second), key=SUMS.index)
            return math.prod(factors) * self.products[low, high]

        return np.sum([term((one, x), (other, y)) for x, y in product("yt", repeat=2)], axis=0)
