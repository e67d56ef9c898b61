"""Two groups' appearances in risk sets, compared. One person may have many of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from dem_spark.outcomes.time.contrasts import FEW, Comparison
from dem_spark.outcomes.time.curves import Curve
from dem_spark.stats.shapes import Array
from dem_spark.study.layout import EVENT

# Each band costs a column in the pass over all appearances.
_FURTHER_BANDS = 8


class AppearanceComparison(Comparison):
    """Takes the rows of `Histories.events` for one scope. Its `patients` are distinct people."""

    @property
    def expected(self) -> list[float]:
        """Each group's events, on average over all matchings."""
        return list(map(float, self.summed("expected")[:, EVENT].sum(axis=1)))

    @property
    def ties(self) -> Array:
        """With one event at each time, Efron's method is Breslow's."""
        return np.asarray(self.weights[:, EVENT].any(axis=0), int)

    @cached_property
    def last_seen(self) -> Array:
        return self.summed("last_seen").round().astype(np.int64)

    def band_steps(self, horizons: Sequence[float]) -> Array:
        """For each band and group, the place of the curve's step that gets it, or -1."""
        places = []
        for curve in self.curves:
            steps = np.flatnonzero(curve.weights[EVENT])
            start, last = self._window.start, curve.times[steps].max(initial=0)
            times = (*horizons, *np.linspace(start, last, _FURTHER_BANDS + 1)[1:])
            places.append([steps[curve.within(at)[steps]].max(initial=-1) for at in times])
        return np.array(places).T

    def on_bands(self, horizons: Sequence[float]) -> Iterator[Array]:
        """For each band, the influence on each group's own risk."""
        for steps in self.band_steps(horizons):
            times = (self.times[step] if step >= 0 else -1 for step in steps)
            yield np.array([c.risk_at(at)[1] for c, at in zip(self.curves, times, strict=True)])

    def bands_cross(self, errors: Array, clear: float) -> bool:
        """Whether each curve lies above the other at some time, by so many standard errors.

        Between two bands, the larger of their errors stands in.
        """
        noise = sum(_envelope(own) ** 2 for own in errors)
        return self.cross_beyond(np.asarray(noise), clear)

    def _enough(self, group: int, curve: Curve) -> Array:
        return np.asarray(self.people_at_risk(group) >= FEW)


def _envelope(errors: Array) -> Array:
    known = np.flatnonzero(~np.isnan(errors))
    if not len(known):
        return np.zeros(len(errors))
    places = np.arange(len(errors))
    after = np.searchsorted(known, places).clip(max=len(known) - 1)
    before = (np.searchsorted(known, places, side="right") - 1).clip(min=0)
    return np.asarray(np.maximum(errors[known[before]], errors[known[after]]))
