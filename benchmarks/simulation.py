"""What the two coverage simulations share: their clusters, and the count of intervals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from dem_spark.stats.shapes import Array


def matched_clusters(
    draw: np.random.Generator, clusters: int, size: float, lopsided: float
) -> tuple[Array, Array, Array]:
    """The treated, the controls and the frailty of each cluster that has both groups."""
    frailty = draw.normal(size=clusters)
    n = draw.poisson(size, clusters)
    a = draw.binomial(n, expit(lopsided * frailty))
    matched = (a > 0) & (a < n)
    return a[matched], (n - a)[matched], frailty[matched]


class Score:
    """For each estimand and measure, how often it was tried and how often it hit."""

    def __init__(self) -> None:
        self.tries: Counter[tuple[str, str]] = Counter()
        self._hits: Counter[tuple[str, str]] = Counter()

    def add(self, estimand: str, measure: str, hit: bool) -> None:
        self.tries[estimand, measure] += 1
        self._hits[estimand, measure] += hit

    def add_intervals(
        self, estimand: str, rows: Sequence[dict[str, Any]], truths: Sequence[float]
    ) -> None:
        for row, truth in zip(rows, truths, strict=True):
            if "ci_low" in row:
                self.add(estimand, row["measure"], row["ci_low"] <= truth <= row["ci_high"])

    def shares(self) -> dict[tuple[str, str], float]:
        return {key: self._hits[key] / tries for key, tries in self.tries.items()}
