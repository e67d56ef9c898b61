"""What may be shown of a curve, whose every step is some patients' event at a known time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dem_spark.report.content import Content, Section
from dem_spark.report.masking import Mask
from dem_spark.stats.shapes import Array
from dem_spark.study.definition import ARMS

_STEPS_AT_MOST = 1_000
_GRID = 200
_TICKS = 6


class Steps(NamedTuple):
    """The corners of a line."""

    times: Array
    risks: Array
    pooled: bool  # whether steps were taken together to hide a small count
    events: int  # up to the last of them


class Shown:
    """The whole study's two curves of one outcome, and their numbers at risk."""

    def __init__(self, content: Content, section: Section, mask: Mask) -> None:
        self._mask = mask
        self._groups = {arm: content.survival("all", section.outcome.name, arm) for arm in ARMS}
        self._horizons = [
            f.time for f in section.findings if f.time is not None and f.known and not mask.hides(f)
        ]
        # The last time with enough patients at risk. It is one patient's, so it is never drawn.
        self._ends = {
            arm: float(own.time[own.n_at_risk >= mask.min_cell].max(initial=0))
            for arm, own in self._groups.items()
        }
        self.steps = {arm: self._steps(arm) for arm in ARMS}
        self.end = max(float(own.times[-1]) for own in self.steps.values()) or 1.0
        self.ticks = _grid(self.end, _TICKS, (1, 2, 2.5, 5))
        if section.outcome.since and self.end >= 3 * 365:
            self.ticks = 365 * _grid(self.end / 365, _TICKS, (1, 2, 5), least=1)
        self._blurred = {arm: self._few_leave_between(arm) for arm in ARMS}

    def at_risk(self, arm: str, time: float) -> str:
        """Weighted. It is rounded where the numbers shown would differ by a small count."""
        own, mask = self._groups[arm], self._mask
        weight, patients = own.remaining(time)
        if mask.small(patients) or mask.small(round(weight)):
            return f"<{mask.min_cell}"
        blurred = time > 0 and self._blurred[arm]
        return mask.count(max(round(weight), int(patients > 0)), blurred)

    def hides_totals(self) -> bool:
        """Whether the numbers of events and of the censored would reveal a small count."""
        return any(
            self._mask.small(*own.totals, own.totals[0] - self.steps[arm].events)
            for arm, own in self._groups.items()
        )

    def _few_leave_between(self, arm: str) -> bool:
        shown = sorted({*self.ticks, *self._horizons})
        gone = np.array([self._groups[arm].before(at) for at in shown])
        return self._mask.small(*np.diff(gone, axis=0, prepend=0).flat)

    def _steps(self, arm: str) -> Steps:
        own, small = self._groups[arm], self._mask.small
        pooled = small(*np.unique([own.n_events, own.n_competing, own.n_censored]))
        times = np.append(own.time[own.n_events > 0], self._ends[arm])
        if pooled or len(times) > _STEPS_AT_MOST:
            times = _grid(self._ends[arm], _GRID if pooled else _STEPS_AT_MOST, (1, 2, 5))
        candidates = sorted({*times[times <= self._ends[arm]], *self._horizons})
        events = {at: own.events_by(at) for at in candidates}
        candidates = [at for at in candidates if not small(sum(own.totals) - events[at])]
        corners, before, skipped = [(0.0, 0.0)], 0, False
        for at in candidates:
            # What follows, up to the next figure that is shown, must not be small either.
            following = next((h for h in self._horizons if h >= at), candidates[-1])
            if small(events[at] - before, events[following] - events[at]):
                skipped = True
                continue
            # A late step would lag behind the real curve, so pooled events get a slope.
            corners += [*[(at, corners[-1][1])] * (not skipped), (at, own.risk_by(at))]
            before, skipped = events[at], False
        times, risks = np.array(corners).T
        return Steps(times, risks, pooled, before)


def _grid(end: float, most: int, units: tuple[float, ...], least: float = 0) -> Array:
    """Round times from 0 up to `end`, in at most this many steps."""
    if not end:
        return np.zeros(1)
    power = math.floor(math.log10(end / most))
    spacings = (float(f"{unit}e{p}") for p in (power, power + 1) for unit in units)
    spacing = max(least, next(own for own in spacings if own * most >= end))
    return np.array([float(f"{i * spacing:.12g}") for i in range(int(end / spacing + 1e-9) + 1)])
