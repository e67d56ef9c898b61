"""A column's moments in each group: of everyone, of the matchable, and of those weighted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from dem_spark.stats.exact import Moments, exact_total, total, weighted_total
from dem_spark.stats.shapes import Array, Sizes
from dem_spark.study.estimands import Estimand
from dem_spark.study.values import ARMS

VIEWS = [f"{what}_{arm}" for what in ("n", "matchable", "mass") for arm in ARMS]


@dataclass(frozen=True)
class Views:
    moments: dict[str, Moments]  # for each of `VIEWS`
    squared_weights: dict[str, float]  # for each group
    # In risk sets, "before matching" has weights too: each group's moments, and squared weights.
    crude: dict[str, tuple[Moments, float]] | None = None

    def before(self, arm: str) -> Moments:
        return self.crude[arm][0] if self.crude else self[f"n_{arm}"]

    def variance_before(self, arm: str) -> float | None:
        if self.crude:
            return self.before(arm).weighted_variance(self.crude[arm][1])
        return self.before(arm).variance

    def __getitem__(self, view: str) -> Moments:
        return self.moments[view]

    def __add__(self, other: Views) -> Views:
        squared = {arm: self.squared_weights[arm] + other.squared_weights[arm] for arm in ARMS}
        return Views({view: self[view] + other[view] for view in VIEWS}, squared)

    def share(self, counts: Mapping[str, Any]) -> Views:
        """The views of a level with these counts, among those whom these views cover."""
        moments = {view: Moments.of_events(counts[view], float(self[view].n)) for view in VIEWS}
        return Views(moments, self.squared_weights)


class Weighting:
    """Weights rows that each stand for clusters of one shape. Unmatched ones have sizes of 0."""

    def __init__(self, a: Any, b: Any, estimand: Estimand) -> None:
        sizes = Sizes(
            np.ones(len(a)), {"treated": np.array(a, float), "control": np.array(b, float)}
        )
        self._h = sizes.h(estimand)
        self._n = {arm: np.maximum(n, 1) for arm, n in sizes.n.items()}

    def counts(self, patients: Mapping[str, Array]) -> dict[str, float]:
        """The count for each of `VIEWS`. Whole clusters give whole numbers."""
        counts: dict[str, float] = {}
        for arm, n in patients.items():
            counts |= {f"n_{arm}": total(n), f"matchable_{arm}": total(n[self._h > 0])}
            counts[f"mass_{arm}"] = total(self._h * n / self._n[arm])
        return counts

    def squares(self, patients: Mapping[str, Array]) -> dict[str, float]:
        return {arm: total((self._h / self._n[arm]) ** 2 * n) for arm, n in patients.items()}

    def views(self, totals: Mapping[str, tuple[Array, Array, Array]]) -> Views:
        """`totals` has each group's patients with a value, and the parts of sums and squares."""
        moments = {}
        for arm, (patients, sums, squares) in totals.items():
            tables = patients[:, None], sums, squares
            moments[f"n_{arm}"] = Moments(*map(exact_total, tables))
            moments[f"matchable_{arm}"] = Moments(*(exact_total(t[self._h > 0]) for t in tables))
            weights = self._h / self._n[arm]
            moments[f"mass_{arm}"] = Moments(*(weighted_total(weights, table) for table in tables))
        return Views(moments, self.squares({arm: group[0] for arm, group in totals.items()}))


def counted(counts: Mapping[str, float], squared_weights: dict[str, float]) -> Views:
    """The views of patients alone, with no values."""
    return Views({view: Moments(Fraction(counts[view])) for view in VIEWS}, squared_weights)


def of_listed(listed: pd.DataFrame, squared_weights: dict[str, float]) -> Views:
    """The views from a row of counts for each `number`."""
    # Whole numbers over one common denominator keep this exact and quick.
    numbers = [Fraction(number) for number in listed.number]
    scale = max((number.denominator for number in numbers), default=1)
    scaled = [int(number * scale) for number in numbers]
    moments = {}
    for view in VIEWS:
        weights = [int(w) if w == int(w) else Fraction(w) for w in listed[view].tolist()]
        products = [w * x for w, x in zip(weights, scaled, strict=True)]
        squares = sum(p * x for p, x in zip(products, scaled, strict=True))
        moments[view] = Moments(
            Fraction(sum(weights)), Fraction(sum(products), scale), Fraction(squares, scale**2)
        )
    return Views(moments, squared_weights)


def of_summed(row: pd.DataFrame, squared_weights: dict[str, float]) -> Views:
    """The views from a row of `Tallies.numbers`."""
    moments = {
        view: Moments(
            exact_total(row[view]),
            exact_total(row.filter(like=f"{view}_number_sum")),
            exact_total(row.filter(like=f"{view}_number_square")),
        )
        for view in VIEWS
    }
    return Views(moments, squared_weights)
