"""Matched clusters, taken together by shape."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dem_spark.stats.exact import Moments, exact_total, total
from dem_spark.study.estimands import ATM, Estimand
from dem_spark.study.layout import Quantity
from dem_spark.study.values import ARMS

Array = NDArray[Any]

_LOPSIDED = 10


@dataclass(frozen=True)
class Sizes:
    """Entry i stands for `clusters[i]` matched clusters with `n[arm][i]` patients in each arm."""

    clusters: Array
    n: dict[str, Array]

    @property
    def m(self) -> Array:
        return np.minimum(self.n["treated"], self.n["control"])

    def h(self, estimand: Estimand) -> Array:
        """The size that an estimand gives each cluster."""
        return np.asarray(estimand.size(self.n["treated"], self.n["control"], self.m))

    def sum(self, term: Any) -> float:
        """The sum of a term over all clusters."""
        return total(self.clusters * term)

    @property
    def pairs(self) -> float:
        return self.sum(self.m)

    def mass(self, estimand: Estimand) -> float:
        """The weight of either group."""
        return self.sum(self.h(estimand))

    def patients(self, arm: str) -> float:
        return self.sum(self.n[arm])

    def is_heavy(self, estimand: Estimand) -> bool:
        """Whether one patient carries over a tenth of a group's weight."""
        h, size = self.h(estimand), self.mass(estimand)
        return any((10 * h > self.n[arm] * size).any() for arm in ARMS)

    def ess(self, estimand: Estimand, arm: str) -> float | None:
        h = self.h(estimand)
        return self.sum(h) ** 2 / self.sum(h * h / self.n[arm]) if len(h) else None


@dataclass(frozen=True)
class Shapes(Sizes):
    """Sizes with an outcome. Each field is the mean over the clusters that an entry stands for."""

    sums: dict[str, Array]
    deviations: dict[str, Array]  # the sum of squared deviations within an arm
    difference: Array  # of the two arms' means
    scatter: Array  # the variance of that difference among the entry's clusters
    binary: bool

    def mean(self, arm: str) -> Array:
        return self.sums[arm] / self.n[arm]

    def weighted_sum(self, estimand: Estimand, arm: str) -> float:
        return self.sum(self.h(estimand) * self.sums[arm] / self.n[arm])

    def total(self, arm: str) -> float:
        """The sum of the outcome over a group's patients, with no weights."""
        return self.sum(self.sums[arm])

    def expected(self, arm: str) -> float:
        """The mean of that sum over all matchings."""
        return self.weighted_sum(ATM, arm)

    def mean_difference(self, estimand: Estimand) -> float:
        return self.sum(self.h(estimand) * self.difference) / self.mass(estimand)

    def error_of_means(
        self, estimand: Estimand, slope: Mapping[str, float], is_ratio: bool
    ) -> float:
        """The standard error of a measure that has this slope in each group's mean."""
        h, size = self.h(estimand), self.mass(estimand)
        means = {arm: self.weighted_sum(estimand, arm) / size for arm in ARMS}
        within = sum(
            slope[arm] ** 2 * self.deviations[arm] / (n * np.maximum(n - 1, 1))
            for arm, n in self.n.items()
        )
        # A lone patient has no sample variance, so the cluster's distance from the whole stands in.
        if is_ratio:
            t, c = (slope[arm] * (self.mean(arm) - means[arm]) for arm in ARMS)
            residual, scale = t - c, 1.0
        else:
            difference = self.mean_difference(estimand)
            residual, scale = self.difference - difference, abs(difference)
        residual = np.where(np.abs(residual) > 1e-15 * scale, residual, 0)
        terms = np.where(self.m >= 2, within, residual**2 + self.scatter)
        if self.binary:
            terms = np.where(h > _LOPSIDED * self.m, self._pooled_variance(means, slope), terms)
        return math.sqrt(self.sum(h * h * terms)) / size

    def _pooled_variance(self, means: Mapping[str, float], slope: Mapping[str, float]) -> Any:
        """For a lopsided cluster, whose few heavy patients may have no event and claim no variance.

        Its events are shared between the groups by the whole study's risk ratio.
        """
        events, patients = np.add(*self.sums.values()), np.add(*self.n.values())
        expected = np.add(*(self.n[arm] * means[arm] for arm in ARMS))
        ratio = np.divide(events, expected, out=np.zeros_like(events), where=expected > 0)
        risks = {arm: np.minimum(1, ratio * means[arm]) for arm in ARMS}
        within = sum(slope[arm] ** 2 * q * (1 - q) / self.n[arm] for arm, q in risks.items())
        return within * patients / (patients - 1)


def binary_shapes(
    clusters: Any, a: Any, b: Any, events_treated: Any, events_control: Any
) -> Shapes:
    count, a, b, x, y = (
        np.asarray(column, dtype=float)
        for column in (clusters, a, b, events_treated, events_control)
    )
    return Shapes(
        count,
        {"treated": a, "control": b},
        {"treated": x, "control": y},
        {"treated": x * (a - x) / a, "control": y * (b - y) / b},
        x / a - y / b,
        np.zeros_like(a),
        binary=True,
    )


def indicator_shapes(rows: pd.DataFrame) -> Shapes:
    names = ("clusters", "n_treated", "n_control", "events_treated", "events_control")
    return binary_shapes(*(rows[name] for name in names))


def continuous_shapes(rows: pd.DataFrame, quantity: Quantity) -> Shapes:
    count = rows["clusters"].to_numpy(float)
    differences = [
        Moments(exact_total(n), exact_total(sums), exact_total(squares))
        for n, sums, squares in zip(
            count, rows[quantity.sums].to_numpy(), rows[quantity.squares].to_numpy(), strict=True
        )
    ]

    def per_cluster(columns: list[str]) -> Array:
        return np.array([total(parts) for parts in rows[columns].to_numpy(float)]) / count

    return Shapes(
        count,
        {arm: rows[f"n_{arm}"].to_numpy(float) for arm in ARMS},
        {arm: per_cluster([f"{part}_{arm}" for part in quantity.sums]) for arm in ARMS},
        {arm: per_cluster([f"{quantity.column}_{arm}_ss"]) for arm in ARMS},
        np.array([float(moments.sum / moments.n) for moments in differences]),
        np.array([moments.deviations for moments in differences]) / count,
        binary=False,
    )


def matched_sizes(sizes: pd.DataFrame) -> Sizes:
    matched = sizes[sizes["round"] >= 0]
    clusters = matched["n_treated"].to_numpy(float) / matched["pool_treated"].to_numpy(float)
    return Sizes(clusters, {arm: matched[f"pool_{arm}"].to_numpy(float) for arm in ARMS})


def quantity_moments(sizes: pd.DataFrame, quantity: Quantity, arm: str) -> Moments:
    """The moments of the values of the patients whom these rows of `Tallies.sizes` cover."""
    return Moments(
        exact_total(sizes.get(f"{quantity.finite}_{arm}", sizes[f"n_{arm}"])),
        exact_total(sizes[[f"{part}_{arm}" for part in quantity.sums]]),
        exact_total(sizes[[f"{part}_{arm}" for part in quantity.squares]]),
    )
