"""Sums and moments without rounding on the way."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

# Where sums were rounded as they were taken, this share of them may be their error.
NOISE = 1e-13

_FEW_TERMS, _LARGEST_CUT = 1_000, 1e280


def total(terms: Any) -> float:
    return math.fsum(_condensed(terms))


def _condensed(terms: Any) -> list[float]:
    """Few numbers with exactly the same sum, by the extraction of Rump, Ogita and Oishi (2008).

    The terms' top bits are cut off on one grid, which is so coarse that they add with no rounding.
    """
    left, sums = np.ravel(np.asarray(terms, dtype=float)), []
    while len(left) > _FEW_TERMS and (top := float(np.abs(left).max())) < _LARGEST_CUT:
        shift = math.ldexp(1.0, math.frexp(top)[1] + (len(left) + 2).bit_length())
        high = (shift + left) - shift
        sums.append(float(high.sum()))
        left = left - high
        left = left[left != 0]
    return sums + left.tolist()


def exact_total(terms: Any) -> Fraction:
    """A sum to about 48 digits: the rounded sum, plus what that left over, twice."""
    left = _condensed(terms)
    exact = Fraction(0)
    for _ in range(3):
        part = math.fsum(left)
        exact += Fraction(part)
        left.append(-part)
    return exact


def weighted_total(weights: Any, rows: Any) -> Fraction:
    """The sum of a table with a weight for each row. Dekker's product keeps what rounding takes."""
    x, y = np.asarray(weights, dtype=float)[:, None], np.asarray(rows, dtype=float)
    (x1, x2), (y1, y2) = _halves(x), _halves(y)
    return exact_total([x * y, x1 * y1 - x * y + x1 * y2 + x2 * y1 + x2 * y2])


def _halves(values: Any) -> tuple[Any, Any]:
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high


@dataclass(frozen=True)
class Moments:
    """A count (or a total weight), a sum and a sum of squares."""

    n: Fraction = Fraction(0)
    sum: Fraction = Fraction(0)
    squares: Fraction = Fraction(0)

    @classmethod
    def of_events(cls, events: float, n: float) -> Moments:
        return cls(Fraction(n), Fraction(events), Fraction(events))

    @classmethod
    def about(cls, n: float, total: float, squares: float, centre: float) -> Moments:
        """From rounded sums of distances. A spread within their `NOISE` is none."""
        weight, first, second, middle = (Fraction(float(x)) for x in (n, total, squares, centre))
        if weight and second - first**2 / weight <= NOISE * second:
            second = first**2 / weight
        return cls(weight, first + weight * middle, second + (2 * first + weight * middle) * middle)

    def __add__(self, other: Moments) -> Moments:
        return Moments(self.n + other.n, self.sum + other.sum, self.squares + other.squares)

    def __sub__(self, other: Moments) -> Moments:
        return Moments(self.n - other.n, self.sum - other.sum, self.squares - other.squares)

    @property
    def mean(self) -> Fraction | None:
        return self.sum / self.n if self.n else None

    @property
    def deviations(self) -> float:
        """The sum of squared deviations. What is below the precision of the sums is none."""
        if not self.n:
            return 0.0
        spread = self.squares - self.sum**2 / self.n
        return float(spread) if spread > self.squares / 2**96 else 0.0

    @property
    def variance(self) -> float | None:
        """The sample variance, with divisor n - 1."""
        return self.deviations / float(self.n - 1) if self.n > 1 else None

    def weighted_variance(self, squared_weights: float) -> float | None:
        """The variance as R's cobalt has it, or None where one patient carries all the weight."""
        pairs = float(self.n**2 - Fraction(squared_weights))
        return self.deviations * float(self.n) / pairs if pairs > 1e-14 * self.n**2 else None


def real(value: Fraction | None) -> float | None:
    return None if value is None else float(value)
