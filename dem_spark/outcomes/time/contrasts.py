"""Two groups' follow-up, compared in one set of clusters: the estimates and their influence."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from dem_spark.outcomes.binary import RISK_DIFFERENCE, RISK_RATIO
from dem_spark.outcomes.rate_measures import NO_PERSON_TIME, rate_measures
from dem_spark.outcomes.time.cox import log_hazard_ratio
from dem_spark.outcomes.time.curves import Curve, still_there
from dem_spark.stats.effects import NO_EVENTS, OUTSIDE_WINDOW
from dem_spark.stats.measure import GroupFigure, Measure, Unit
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.study import formats
from dem_spark.study.layout import CENSORED, ENDS, EVENT
from dem_spark.study.times import SAME_TIME, TimeUnit, Window
from dem_spark.study.values import ARMS

RMST_DIFFERENCE = Measure(
    "rmst_difference", "RMST difference", compares=GroupFigure("restricted mean", formats.mean)
)
HAZARD_RATIO = Measure("hazard_ratio", "Hazard ratio", is_ratio=True)
RATES = rate_measures(None)  # The unit only words them.
AT_HORIZON = (RISK_DIFFERENCE, RISK_RATIO, RMST_DIFFERENCE)

PAST_FOLLOW_UP = (
    "the horizon lies past a group's last follow-up, so there is no estimate; choose an earlier "
    "`at`, and mind its unit"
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
EMPTY_WINDOW = "nobody of a group is followed into the `window`, so there is no estimate"

FEW = 10


@dataclass
class Estimate:
    measure: Measure
    time: float | None
    value: float | None = None  # on the log scale for a ratio
    influence: Array | None = None
    means: Sequence[float | None] = (None, None)
    notes: list[str] = field(default_factory=list)


@cache
def at_horizon(unit: TimeUnit | None) -> tuple[Measure, ...]:
    """`AT_HORIZON`, with the restricted mean worded in the unit of the time."""
    if not unit:
        return AT_HORIZON
    words = f" {unit.name}"
    axis = f"{RMST_DIFFERENCE.label}, in {unit.name}"
    in_unit = replace(RMST_DIFFERENCE, unit=Unit(short=words, long=words), axis=axis)
    return RISK_DIFFERENCE, RISK_RATIO, in_unit


def measures(horizons: Sequence[float]) -> list[tuple[Measure, float | None]]:
    """The measures of the whole follow-up come last, and those of `rates` last of all."""
    overall = (HAZARD_RATIO, *RATES)
    return [*((m, at) for at in horizons for m in AT_HORIZON), *((m, None) for m in overall)]


class Comparison:
    """Takes rows of `EventTable.table`. Its arrays go by the group, `ENDS` and the time.

    They hold those who are followed into the window, each censored at its end.
    """

    def __init__(self, rows: Mapping[str, Array], window: Window) -> None:
        self._window, (after, up_to), group = window, window.bounds, rows["ending"] // len(ENDS)
        self.sizes = np.bincount(group, rows["patients"], len(ARMS))  # inside the window or not
        self._inside, is_late = rows["time"] > after, rows["time"] > up_to
        inside = self._inside
        time = np.where(is_late, window.end, rows["time"])[inside]
        ending = np.where(is_late, group * len(ENDS) + CENSORED, rows["ending"])[inside]
        distinct, places = np.unique(time, return_inverse=True)
        new = np.diff(distinct, prepend=-1) > SAME_TIME * distinct
        self.times = distinct[new]
        self._places = ending * len(self.times) + (np.cumsum(new) - 1)[places]
        shape = len(ARMS), len(ENDS), len(self.times)
        self.patients = np.zeros(shape, np.int64)
        np.add.at(self.patients.reshape(-1), self._places, rows["patients"][inside])
        self._rows = rows
        self.weights = self.summed("weight")
        self.curves = [Curve(self.times, group) for group in self.weights]
        self.person_time = (self.weights * (self.times - window.start)).sum(axis=(1, 2))
        if "excess" in rows:
            excess = rows["excess"] * (inside & ~is_late)
            self.person_time -= np.bincount(group, excess, len(ARMS))

    def summed(self, column: str) -> Array:
        values, shape = self._rows[column][self._inside], self.patients.shape
        return np.bincount(self._places, values, math.prod(shape)).reshape(shape)

    @cached_property
    def squares(self) -> Array:
        return self.summed("squares")

    @cached_property
    def within(self) -> Array:
        return self.summed("within")

    @property
    def ties(self) -> Array:
        return np.asarray(self.patients[:, EVENT].sum(axis=0))

    @property
    def has_enough(self) -> bool:
        """Whether each group has enough patients for a crude interval."""
        return bool(self.patients.sum(axis=(1, 2)).min() >= FEW)

    @cached_property
    def last_seen(self) -> Array:
        """The patients by their longest time, where one can have several."""
        return self.patients

    def people_at_risk(self, group: int) -> Array:
        return still_there(self.last_seen[group].sum(axis=0))

    def estimates(self, horizons: Mapping[float, float]) -> list[Estimate]:
        """Takes `Outcome.horizons`. The estimates stand in the order of `measures`."""
        if not self.patients.any(axis=(1, 2)).all():
            return [Estimate(*name, notes=[EMPTY_WINDOW]) for name in measures(list(horizons))]
        at_horizons = (one for at, last in horizons.items() for one in self._at(at, last))
        return [*at_horizons, self._hazard_ratio(), *self._rates()]

    def by_row(self, influence: Array | None) -> Array:
        """For each of the rows that it was given. Whoever leaves before the window has none."""
        values = np.zeros(len(self._inside))
        if influence is not None:
            values[self._inside] = influence.flat[self._places]
        return values

    def rate_figures(self) -> Row:
        """Each group's columns of the table `rates`."""
        row: Row = {}
        for group, arm in enumerate(ARMS):
            events, time = float(self.weights[group, EVENT].sum()), float(self.person_time[group])
            row |= {f"events_{arm}": events, f"person_time_{arm}": time}
            row[f"rate_{arm}"] = events / time if time else None
            row[f"with_event_{arm}"] = int(self.patients[group, EVENT].sum())
            row[f"median_follow_up_{arm}"] = self.curves[group].median_follow_up()
        return row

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
        if not gap.min(initial=0) < 0 < gap.max(initial=0):
            return False
        noise = treated.variance(self.squares[0]) + control.variance(self.squares[1])
        return self.cross_beyond(noise, errors)

    def cross_beyond(self, noise: Array, errors: float) -> bool:
        """The same, where `noise` is the variance of the gap between the two at each time."""
        gap = self.curves[0].risk - self.curves[1].risk
        clear = gap**2 > errors**2 * noise
        clear &= np.cumsum(self.patients[:, EVENT].sum(axis=0)) >= FEW
        for group, curve in enumerate(self.curves):
            # With no censoring, a curve is as sure at its end as before.
            censored = np.cumsum(self.patients[group, CENSORED]) - self.patients[group, CENSORED]
            clear &= (censored == 0) | self._enough(group, curve)
        return bool((clear & (gap < 0)).any() and (clear & (gap > 0)).any())

    def _enough(self, group: int, curve: Curve) -> Array:
        """Where the effective number at risk is not small."""
        squares = still_there(self.squares[group].sum(axis=0))
        return np.asarray((curve.at_risk**2 >= (FEW - 1e-9) * squares) & (squares > 0))

    def _at(self, horizon: float, last: float) -> Iterator[Estimate]:
        if not self._window.holds(last):
            yield from (Estimate(m, horizon, notes=[OUTSIDE_WINDOW]) for m in AT_HORIZON)
            return
        if not all(curve.reaches(last) for curve in self.curves):
            yield from (Estimate(m, horizon, notes=[PAST_FOLLOW_UP]) for m in AT_HORIZON)
            return
        before = self.times < last * (1 - SAME_TIME)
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
        means = horizon - self._window.start - t, horizon - self._window.start - c
        yield Estimate(RMST_DIFFERENCE, horizon, c - t, np.array([-on_t, on_c]), means, notes)

    def _hazard_ratio(self) -> Estimate:
        if not self.patients[:, EVENT].any(axis=1).all():
            return Estimate(HAZARD_RATIO, None, notes=[NO_EVENTS])
        fit = log_hazard_ratio(self.weights, self.ties)
        if fit is None:
            return Estimate(HAZARD_RATIO, None, notes=[NO_OVERLAP])
        return Estimate(HAZARD_RATIO, None, *fit)

    def _rates(self) -> Iterator[Estimate]:
        if not self.person_time.all():
            yield from (Estimate(measure, None, notes=[NO_PERSON_TIME]) for measure in RATES)
            return
        rates = self.weights[:, EVENT].sum(axis=1) / self.person_time
        is_event = (np.arange(len(ENDS)) == EVENT)[:, None]
        on_treated, on_control = (
            (is_event - rate * (self.times - self._window.start)) / time
            for rate, time in zip(rates, self.person_time, strict=True)
        )
        t, c = map(float, rates)
        for measure in RATES:
            if measure.undefined(t) or measure.undefined(c):
                yield Estimate(measure, None, notes=[NO_EVENTS])
                continue
            influence = np.array([measure.slope(t) * on_treated, -measure.slope(c) * on_control])
            yield Estimate(measure, None, measure.link(t) - measure.link(c), influence)
