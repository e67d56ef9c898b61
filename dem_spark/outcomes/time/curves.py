"""One group's Aalen-Johansen curve, and each patient's influence on it. See docs/method.md.

Arrays of two axes go by the way of leaving (`ENDS`) and then by the time.
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from dem_spark.stats.shapes import Array
from dem_spark.study.layout import CENSORED, COMPETING, ENDS, EVENT
from dem_spark.study.times import SAME_TIME

_HALF = 1e-10  # A share that is this near to a half differs from it by a rounding error.


def still_there(leaving: Array) -> Array:
    """At each time, those who leave then or later."""
    return np.cumsum(leaving[::-1])[::-1]


def share(part: Array, whole: Array) -> Array:
    """The quotient, or 0 where the whole is 0."""
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole > 0)


class Curve:
    """The times may include some at which nobody of this group leaves."""

    def __init__(self, times: Array, weights: Array) -> None:
        self.times, self.weights = times, weights
        self.at_risk = still_there(weights.sum(axis=0))
        # From those who stay, and not as 1 - e/Y, so that it is exactly 0 where the curve ends.
        staying = np.append(self.at_risk[1:], 0) + weights[CENSORED]
        self._failing = share(weights[EVENT] + weights[COMPETING], self.at_risk)
        self._staying = np.where(self._failing > 0, share(staying, self.at_risk), 1)
        self._free = np.cumprod(self._staying)
        self._free_before = np.append(1, self._free[:-1])
        self._steps = self._free_before * share(weights[EVENT], self.at_risk)
        self.risk = np.minimum(np.cumsum(self._steps), 1)
        if not weights[COMPETING].any():
            self.risk[self._free == 0] = 1

    def within(self, horizon: float) -> Array:
        return self.times <= horizon * (1 + SAME_TIME)

    def reaches(self, horizon: float) -> bool:
        """Whether the risk at the horizon is known: someone is still there, or all have failed."""
        later = self.times >= horizon * (1 - SAME_TIME)
        return bool(self.at_risk[later].any() or self._free[-1] == 0)

    def risk_at(self, horizon: float) -> tuple[float, Array]:
        """The risk, with the influence U of a patient who leaves in each way at each time."""
        within = self.within(horizon)
        return float(self.risk[within].max(initial=0)), self._influence(within.astype(float))

    def time_lost(self, horizon: float) -> tuple[float, Array]:
        worth = np.maximum(horizon - self.times, 0)
        return float(np.sum(worth * self._steps)), self._influence(worth)

    def variance(self, squares: Array) -> Array:
        """The risk's variance at every time: Σz² over the patients, with no regard to clusters.

        `squares` are the sums of the squared weights.
        """
        to_come = np.append(still_there(self._steps)[1:], 0)
        # The terms cancel least if the risk is measured from the curve's nearer end.
        early, late = (self._variance(squares, level) for level in (self.risk, -to_come))
        variance = np.where(self.risk <= to_come, early, late)
        return np.where(self.risk < 1, np.maximum(variance, 0), 0)

    def _variance(self, squares: Array, level: Array) -> Array:
        """`level` is the risk plus any constant. A patient's U is linear in its later values."""
        lever, each = (share(np.ones(len(self.times)), x) for x in (self._staying, self.at_risk))
        fixed, slope = np.zeros((2, len(ENDS), len(self.times)))
        fixed -= np.cumsum(each * (self._steps + level * lever * self._failing))
        slope += np.cumsum(each * lever * self._failing)
        fixed[EVENT] += each * self._free_before
        fixed[[EVENT, COMPETING]] += each * lever * level
        slope[[EVENT, COMPETING]] -= each * lever
        terms = (fixed**2, 2 * fixed * slope, slope**2)
        a, b, c = (np.cumsum((squares * term).sum(axis=0)) for term in terms)
        # Those who leave later have the influence of someone who is censored now.
        later = np.append(still_there(squares.sum(axis=0))[1:], 0)
        staying = later * (fixed[CENSORED] + slope[CENSORED] * level) ** 2
        return np.asarray(a + level * (b + level * c) + staying)

    def limits(self, error: Array, alpha: float) -> tuple[Array, Array]:
        """From the standard errors, on the scale of log(-log(1 - risk)). NaN at 0 and at 1."""
        risk = np.where((self.risk > 0) & (self.risk < 1), self.risk, np.nan)
        hazard = -np.log1p(-risk)
        margin = np.minimum(-NormalDist().inv_cdf(alpha / 2) * error / (1 - risk) / hazard, 700)
        return -np.expm1(-hazard * np.exp(-margin)), -np.expm1(-hazard * np.exp(margin))

    def median_follow_up(self) -> float | None:
        """By the reverse Kaplan-Meier curve. Where that rests on a half, its middle, as in R."""
        followed = np.cumprod(1 - share(self.weights[CENSORED], self.at_risk))
        at_most, below = (self.times[followed < 0.5 + step] for step in (_HALF, -_HALF))
        if not len(at_most):
            return None
        return float(at_most[0] + below[0]) / 2 if len(below) else float(at_most[0])

    def _influence(self, worth: Array) -> Array:
        """The influence on the sum of the steps, each times its `worth`."""
        gains = worth * self._steps
        later = share(np.append(still_there(gains)[1:], 0), self._staying)
        drift = np.cumsum(share(gains - later * self._failing, self.at_risk))
        jumps = np.zeros((len(ENDS), len(self.times)))
        jumps[EVENT], jumps[COMPETING] = worth * self._free_before - later, -later
        influence = share(jumps, self.at_risk) - drift
        # Where all have the event, the terms cancel, and what is left is a rounding error.
        scale = share(later, self.at_risk) + np.cumsum(share(gains, self.at_risk))
        return np.where(np.abs(influence) > 1e-13 * scale, influence, 0)
