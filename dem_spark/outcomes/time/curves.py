"""One group's Aalen-Johansen curve, and each patient's influence on it. See docs/method.md.

Arrays of two axes go by the way of leaving (`ENDS`) and then by the time.
"""

from __future__ import annotations

import numpy as np

from dem_spark.stats.shapes import Array
from dem_spark.stats.tables import SAME_TIME
from dem_spark.study.layout import CENSORED, COMPETING, ENDS, EVENT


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

    def noise(self, squares: Array) -> Array:
        """The risk's variance at every time, as Greenwood would put it, with no regard to clusters.

        `squares` are the sums of the squared weights. Good enough to tell a crossing from chance.
        """
        lever = share(np.ones(len(self.times)), self._staying)
        variance = np.zeros(len(self.times))
        for end, free in ((EVENT, self._free_before), (COMPETING, 0)):
            scale, fixed = share(squares[end], self.at_risk**2), free + self.risk * lever
            a, b, c = (np.cumsum(scale * x) for x in (fixed**2, fixed * lever, lever**2))
            variance += a - 2 * self.risk * b + self.risk**2 * c
        return np.maximum(variance, 0)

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
