"""The exact distribution of a group's event count over all matchings.

It is a sum of independent hypergeometric variables, so their probabilities are convolved.
Shapes are convolved in batches of like width, and a shape that recurs by repeated squaring.
"""

from __future__ import annotations

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dem_spark.stats.shapes import Array, Shapes
from dem_spark.stats.summary import chi2_statistic

_DIRECT_PRODUCTS = 30_000_000  # above this many multiplications, the FFT is quicker
_BATCH_CELLS = 1 << 21
_KEPT_TAIL = 1e-16


class Distribution(NamedTuple):
    first: int  # the event count that probability[0] belongs to
    probability: Array

    @property
    def events(self) -> Array:
        return self.first + np.arange(len(self.probability))

    def at_most(self, events: Array) -> Array:
        cumulative = np.concatenate([[0], np.cumsum(self.probability)])
        return cumulative[np.clip(events - self.first + 1, 0, len(self.probability))]


_CERTAIN = Distribution(0, np.ones(1))


def event_distribution(shapes: Shapes, arm: str) -> Distribution:
    n, k, m = shapes.n[arm], shapes.sums[arm], shapes.m
    low, high = np.maximum(0, m - (n - k)), np.minimum(m, k)
    fixed = low == high
    certain = int(shapes.sum(np.where(fixed, low, 0)))
    if fixed.all():
        return Distribution(certain, np.ones(1))
    distinct, which = np.unique(np.c_[n, k, m][~fixed], axis=0, return_inverse=True)
    counts = np.bincount(which.ravel(), shapes.clusters[~fixed]).astype(np.int64)
    combined = _CERTAIN
    for bit in reversed(range(int(counts.max()).bit_length())):
        combined = _convolve(
            _convolve(combined, combined), _product(distinct[(counts >> bit) & 1 == 1])
        )
    combined = _trimmed(combined, _KEPT_TAIL)
    return Distribution(combined.first + certain, combined.probability)


def significant_shares(
    treated: Distribution, control: Distribution, pairs: int, alpha: float
) -> tuple[float, float]:
    """The share of matchings whose test finds the treated risk higher, and lower."""
    return _share_above(treated, control, pairs, alpha), _share_above(
        control, treated, pairs, alpha
    )


def critical_chi2(alpha: float) -> float:
    return NormalDist().inv_cdf(alpha / 2) ** 2


def significantly_below(x: Array, pairs: int, alpha: float) -> Array:
    """For each count x, the largest count that is significantly below it, or -1."""
    x = x.astype(float)
    low, high = np.full(len(x), -1.0), x.copy()
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        significant = chi2_statistic(x, middle, float(pairs)) > critical_chi2(alpha)
        low, high = np.where(significant, middle, low), np.where(significant, high, middle)
    return low.astype(np.int64)


def _share_above(one: Distribution, other: Distribution, pairs: int, alpha: float) -> float:
    below = other.at_most(significantly_below(one.events, pairs, alpha))
    return min(float(np.sum(one.probability * below)), 1.0)


def difference_histogram(
    treated: Distribution, control: Distribution, edges: Array, pairs: int, alpha: float
) -> tuple[Array, Array, Array]:
    """The share of matchings with treated minus control events in each [edge, next edge).

    Split into those that are significantly lower, not significant, and significantly higher.
    """

    def at_least(one: Distribution, other: Distribution, gaps: Array, significant: bool) -> Array:
        most = significantly_below(one.events, pairs, alpha) if significant else pairs
        shares = (other.at_most(np.minimum(one.events - gap, most)) for gap in gaps)
        return np.array([np.sum(one.probability * share) for share in shares])

    everything = -np.diff(at_least(treated, control, edges, False))
    higher = -np.diff(at_least(treated, control, edges, True))
    lower = np.diff(at_least(control, treated, 1 - edges, True))
    return lower, np.maximum(everything - lower - higher, 0), higher


def reach(variance: Array) -> Array:
    """Bernstein's bound: the chance of lying further from the mean is below 1e-21.

    It holds because a hypergeometric variable is a sum of independent 0/1 variables.
    """
    return np.ceil(17 + np.sqrt(278 + 100 * variance))


def _product(shapes: Array) -> Distribution:
    if not len(shapes):
        return _CERTAIN
    n, k, m = shapes.T
    mean, variance = m * k / n, m * k / n * (n - k) / n * (n - m) / (n - 1)
    low = np.maximum(np.maximum(0, m - (n - k)), np.floor(mean - reach(variance)))
    high = np.minimum(np.minimum(m, k), np.ceil(mean + reach(variance)))
    size = np.ceil(np.log2(high - low + 1)).astype(int)
    parts = []
    for power in np.unique(size):
        rows = np.flatnonzero(size == power)
        for batch in np.array_split(rows, min(len(rows), 1 + (len(rows) << power) // _BATCH_CELLS)):
            table = _hypergeometric(n[batch], k[batch], m[batch], low[batch], high[batch])
            parts += _reduce(table, low[batch], mean[batch], variance[batch])
    while len(parts) > 1:
        pairs = zip(parts[::2], [*parts[1::2], _CERTAIN], strict=False)
        parts = [_convolve(one, other) for one, other in pairs]
    return parts[0]


def _hypergeometric(n: Array, k: Array, m: Array, low: Array, high: Array) -> Array:
    """One row of probabilities for each shape, from the ratio of neighbouring terms."""
    x = low[:, None] + np.arange(int((high - low).max()))
    n, k, m = n[:, None], k[:, None], m[:, None]
    ratio = np.where(x < high[:, None], (k - x) * (m - x) / ((x + 1) * (n - k - m + x + 1)), 0)
    # Outward from the mode in both directions, so that no product can overflow.
    falling = np.cumprod(np.minimum(ratio, 1), axis=1)
    rising = np.cumprod(1 / np.maximum(ratio, 1)[:, ::-1], axis=1)[:, ::-1]
    ones = np.ones((len(x), 1))
    table = np.hstack([ones, falling]) * np.hstack([rising, ones])
    return table / table.sum(axis=1, keepdims=True)


def _reduce(table: Array, first: Array, mean: Array, variance: Array) -> list[Distribution]:
    """Convolve the rows two by two, all at once, while there are many."""
    rest = []
    while len(table) > 32:
        if len(table) % 2:
            rest.append(Distribution(int(first[-1]), table[-1]))
        one, other = slice(0, len(table) - 1, 2), slice(1, len(table), 2)
        first, mean, variance = (v[one] + v[other] for v in (first, mean, variance))
        table = _fft_convolve(table[one], table[other])
        half = int(reach(variance).max()) + 1
        if table.shape[1] > 2 * half + 1:
            start = np.clip(np.round(mean - first) - half, 0, table.shape[1] - 2 * half - 1)
            window = start.astype(int)[:, None] + np.arange(2 * half + 1)
            table, first = np.take_along_axis(table, window, axis=1), first + start
    return rest + [Distribution(int(f), row) for f, row in zip(first, table, strict=True)]


def _fft_convolve(one: Array, other: Array) -> Array:
    from scipy import fft

    width = one.shape[-1] + other.shape[-1] - 1
    size = fft.next_fast_len(width, real=True)
    table = fft.irfft(fft.rfft(one, size) * fft.rfft(other, size), size)[..., :width]
    # Below this the transform returns rounding noise, and some of it is negative.
    return np.where(table > 1e-15 * table.max(axis=-1, keepdims=True), table, 0)


def _convolve(one: Distribution, other: Distribution) -> Distribution:
    direct = len(one.probability) * len(other.probability) <= _DIRECT_PRODUCTS
    probability = (np.convolve if direct else _fft_convolve)(one.probability, other.probability)
    return _trimmed(Distribution(one.first + other.first, probability / probability.sum()), 1e-24)


def _trimmed(distribution: Distribution, tail: float) -> Distribution:
    probability = distribution.probability
    start = int(np.searchsorted(np.cumsum(probability), tail))
    end = len(probability) - int(np.searchsorted(np.cumsum(probability[::-1]), tail))
    return Distribution(distribution.first + start, probability[start:end])
