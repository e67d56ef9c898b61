"""The likelihood of a common odds ratio, given each cluster's group sizes and events.

The treated group's events x then have Fisher's noncentral hypergeometric distribution:
P(x) ∝ C(a, x) C(b, k - x) exp(βx), with k the events of both groups.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln

from dem_spark.stats.distribution import reach
from dem_spark.stats.newton import maximum
from dem_spark.stats.shapes import Array, Shapes
from dem_spark.study.values import ARMS

# How the four cells of a cluster's table change when x grows by one.
_SIGNS = np.array([[1.0], [-1.0], [-1.0], [1.0]])
# Up to this many patients in a cluster, a difference of log factorials keeps 11 decimals.
_PLAIN_UP_TO = 10_000


def log_odds_ratio(shapes: Shapes, start: float) -> tuple[float, float]:
    """The estimate and its variance. There must be a maximum, and `start` should be near it."""
    likelihood = _Likelihood(shapes, start)
    beta = maximum(likelihood.derivatives, start)
    return beta, 1 / likelihood.derivatives(beta)[1]


class _Likelihood:
    """Clusters with the same a, b and k are taken together, in an order that no engine changes."""

    def __init__(self, shapes: Shapes, beta: float) -> None:
        (a, b), (x, y) = ([table[arm] for arm in ARMS] for table in (shapes.n, shapes.sums))
        k = x + y
        # To swap the groups, and the events with the others, keeps the odds ratio. It is done
        # where that lets x start at 0.
        table = np.where(k > b, [b, a, a + b - k, b - y], [a, b, k, x])
        order = np.lexsort(table[:3])
        order = order[table[2, order] > 0]
        table, clusters = table[:, order], shapes.clusters[order]
        firsts = np.flatnonzero(np.append(True, (table[:3, 1:] != table[:3, :-1]).any(axis=0)))
        self._margins = table[:3, firsts]
        self._clusters = np.add.reduceat(clusters, firsts)
        self._observed = float(clusters @ table[3])
        self._place_windows(beta)

    def derivatives(self, beta: float) -> tuple[float, float]:
        """The score and the information."""
        if abs(beta - self._placed_at) > self._leeway:
            self._place_windows(beta)
        mass = np.exp(self._log_mass + (beta - self._placed_at) * self._offsets)
        total, first, second = np.add.reduceat(mass * self._powers, self._starts, axis=1)
        mean = first / total
        expected, variance = (self._clusters * [mean, second / total - mean * mean]).sum(axis=1)
        return self._excess - expected, variance

    def _place_windows(self, beta: float) -> None:
        """List, for each cluster, the values of x that hold its mass near this β."""
        a, b, k = self._margins
        centre = np.rint(_fitted(a, b, k, math.exp(beta)))
        cells = np.array([centre, a - centre, k - centre, b - k + centre])
        variance = 1 / (1 / (cells + 1)).sum(axis=0)
        # A sum over a smooth bell needs only two points to a standard deviation: the error is
        # about exp(-8π²). So a cluster of billions takes no more points than one of hundreds.
        stride = np.maximum(np.sqrt(variance) // 2, 1)
        below, above = np.minimum([centre, cells[1:3].min(axis=0)], reach(variance)) // stride
        widths = (below + above + 1).astype(np.int64)
        self._starts = np.cumsum(widths) - widths
        owner = np.repeat(np.arange(len(widths)), widths)
        offsets = (np.arange(len(owner)) - (self._starts + below)[owner]) * stride[owner]
        if (a + b).max() <= _PLAIN_UP_TO:
            moved = gammaln(cells[:, owner] + 1 + _SIGNS * offsets).sum(axis=0)
            self._log_mass = beta * offsets + gammaln(cells + 1).sum(axis=0)[owner] - moved
        else:
            self._log_mass = _log_mass_of_large(cells + 1, owner, offsets, beta)
        self._offsets, self._powers = offsets, np.array([np.ones(len(owner)), offsets, offsets**2])
        self._excess = self._observed - float(self._clusters @ centre)
        # Within this distance, no mean moves by more than a standard deviation.
        self._placed_at, self._leeway = beta, 1 / math.sqrt(max(variance.max(), 4))


def _fitted(a: Array, b: Array, k: Array, ratio: float) -> Array:
    """The x whose table has this odds ratio, which is within 1 of the mean. No term cancels."""
    rest = b - k
    root = np.sqrt((ratio * (a - k)) ** 2 + 2 * ratio * ((a + k) * rest + 2 * a * k) + rest**2)
    return np.asarray(2 * ratio * a * k / (ratio * (a + k) + rest + root))


def _log_mass_of_large(z: Array, owner: Array, offsets: Array, beta: float) -> Array:
    """The log of P(centre + offset) / P(centre), by Stirling's form of each cell's Γ(z)."""
    slope = beta - np.log(z[0] * z[3] / (z[1] * z[2]))
    start, step = z[:, owner], _SIGNS * offsets
    curved = (start + step - 0.5) * np.log1p(step / start) - step + _remainder(start + step)
    return np.asarray(
        slope[owner] * offsets + _remainder(z).sum(axis=0)[owner] - curved.sum(axis=0)
    )


def _remainder(z: Array) -> Array:
    """What log Γ(z) has beyond (z - 1/2) log z - z + log(2π)/2."""
    inverse = 1 / (z * z)
    remainder = (1 / 12 - inverse * (1 / 360 - inverse / 1260)) / z
    small = z[z < 50]
    stirling = (small - 0.5) * np.log(small) - small + math.log(2 * math.pi) / 2
    remainder[z < 50] = gammaln(small) - stirling
    return remainder
