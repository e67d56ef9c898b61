"""Two groups' follow-up, compared in one set of clusters: the estimates and their influence."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dem_spark.outcomes.binary import RISK_DIFFERENCE, RISK_RATIO
from dem_spark.outcomes.time.cox import log_hazard_ratio
from dem_spark.outcomes.time.curves import Curve, still_there
from dem_spark.stats.effects import NO_EVENTS
from dem_spark.stats.measure import GroupFigure, Measure
from dem_spark.stats.shapes import Array
from dem_spark.stats.tables import SAME_TIME
from dem_spark.study import formats
from dem_spark.study.layout import CENSORED, ENDS, EVENT
from dem_spark.study.values import ARMS

RMST_DIFFERENCE = Measure(
    "rmst_difference", "RMST difference", compares=GroupFigure("restricted mean", formats.mean)
)
HAZARD_RATIO = Measure("hazard_ratio", "Hazard ratio", is_ratio=True)
AT_HORIZON = (RISK_DIFFERENCE, RISK_RATIO, RMST_DIFFERENCE)

PAST_FOLLOW_UP = (
    "the horizon lies past a group's last follow-up, so there is no estimate; choose an earlier "
    "`at`, in the unit of `time`"
)
NO_OVERLAP = (
    "all events of a group come after the other group's follow-up, so the hazard ratio is not "
    "defined"
)
FEW_AT_RISK = (
    "fewer than 10 of a group are still at risk, so the estimate is unsteady and the interval may "
    "be too narrow; try an earlier `at`"
)
CROSSING = (
    "the curves cross, so one hazard ratio misleads; report the risks at several times in `at`"
)

_FEW = 10


@dataclass
class Estimate:
    measure: Measure
    time: float | None
    value: float | None = None  # on the log scale for a ratio
    influence: Array | None = None
    means: Sequence[float | None] = (None, None)
    notes: list[str] = field(default_factory=list)


def measures(horizons: Sequence[float]) -> list[tuple[Measure, float | None]]:
    return [*((m, at) for at in horizons for m in AT_HORIZON), (HAZARD_RATIO, None)]


class Comparison:
    """Takes rows of `EventTable.table`. Its arrays go by the group, `ENDS` and the time."""

    def __init__(self, rows: Mapping[str, Array]) -> None:
        distinct, places = np.unique(rows["time"], return_inverse=True)
        new = np.diff(distinct, prepend=-1) > SAME_TIME * distinct
        self.times = distinct[new]
        self.places = rows["ending"] * len(self.times) + (np.cumsum(new) - 1)[places]
        shape = len(ARMS), len(ENDS), len(self.times)
        self.patients = np.zeros(shape, np.int64)
        np.add.at(self.patients.reshape(-1), self.places, rows["patients"])
        self.weights, self.squares, self.within = (
            np.bincount(self.places, rows[name], math.prod(shape)).reshape(shape)
            for name in ("weight", "squares", "within")
        )
        self.curves = [Curve(self.times, group) for group in self.weights]

    def estimates(self, horizons: Sequence[float]) -> list[Estimate]:
        """They stand in the order of `measures`."""
        return [*(one for at in horizons for one in self._at(at)), self._hazard_ratio()]

    def events(self, horizon: float | None) -> list[tuple[int, float]]:
        """Each group's events up to the horizon, and their share of its weight."""
        within = self.curves[0].within(math.inf if horizon is None else horizon)
        return [
            (int(n[EVENT, within].sum()), float(w[EVENT, within].sum() / (w.sum() or 1)))
            for n, w in zip(self.patients, self.weights, strict=True)
        ]

    def curves_cross(self, errors: float) -> bool:
        """Whether each lies above the other at some time, by this many standard errors."""
        treated, control = self.curves
        gap = treated.risk - control.risk
        if not gap.min() < 0 < gap.max():
            return False
        noise = treated.noise(self.squares[0]) + control.noise(self.squares[1])
        clear = gap**2 > errors**2 * noise
        clear &= np.cumsum(self.patients[:, EVENT].sum(axis=0)) >= _FEW
        for group, curve in enumerate(self.curves):
            # With no censoring, a curve is as sure at its end as before.
            censored = np.cumsum(self.patients[group, CENSORED]) - self.patients[group, CENSORED]
            clear &= (censored == 0) | self._enough(group, curve)
        return bool((clear & (gap < 0)).any() and (clear & (gap > 0)).any())

    def _enough(self, group: int, curve: Curve) -> Array:
        """Where the effective number at risk is not small."""
        squares = still_there(self.squares[group].sum(axis=0))
        return np.asarray((curve.at_risk**2 >= (_FEW - 1e-9) * squares) & (squares > 0))

    def _at(self, horizon: float) -> Iterator[Estimate]:
        if not all(curve.reaches(horizon) for curve in self.curves):
            yield from (Estimate(m, horizon, notes=[PAST_FOLLOW_UP]) for m in AT_HORIZON)
            return
        before = self.times < horizon * (1 - SAME_TIME)
        thin = any(
            self.patients[group, CENSORED, before].any()
            and not self._enough(group, curve)[~before][:1].any()
            for group, curve in enumerate(self.curves)
        )
        notes = [FEW_AT_RISK] if thin else []
        (t, on_t), (c, on_c) = (curve.risk_at(horizon) for curve in self.curves)
        yield Estimate(RISK_DIFFERENCE, horizon, t - c, np.array([on_t, -on_c]), (t, c), notes)
        if t and c:
            on_ratio = np.array([on_t / t, -on_c / c])
            yield Estimate(RISK_RATIO, horizon, math.log(t / c), on_ratio, (t, c), notes)
        else:
            yield Estimate(RISK_RATIO, horizon, means=(t, c), notes=[NO_EVENTS])
        (t, on_t), (c, on_c) = (curve.time_lost(horizon) for curve in self.curves)
        means = horizon - t, horizon - c
        yield Estimate(RMST_DIFFERENCE, horizon, c - t, np.array([-on_t, on_c]), means, notes)

    def _hazard_ratio(self) -> Estimate:
        if not self.patients[:, EVENT].any(axis=1).all():
            return Estimate(HAZARD_RATIO, None, notes=[NO_EVENTS])
        fit = log_hazard_ratio(self.weights, self.patients)
        if fit is None:
            return Estimate(HAZARD_RATIO, None, notes=[NO_OVERLAP])
        return Estimate(HAZARD_RATIO, None, *fit)
