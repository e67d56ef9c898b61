"""The axis of a curve: its ticks lie at round times, in the unit that a reader would choose."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dem_spark.outcomes.base import Outcome
from dem_spark.stats.shapes import Array
from dem_spark.study import formats
from dem_spark.study.times import DAYS, MONTHS, YEARS, Length, TimeUnit

_TICKS = 6
_DECIMAL = (1, 2, 2.5, 5)
_SPACINGS = {
    DAYS: (1, 2, 5, 10, 15, 30, 60, 90, 180),
    MONTHS: (1, 2, 3, 6, 12, 24, 60),
    YEARS: (1, 2, 5),
}


class TimeAxis(NamedTuple):
    """Its times are in the unit of the data, and only its labels in `unit`."""

    ticks: dict[float, str]  # with their labels; the first is where the window opens
    end: float
    unit: TimeUnit | None

    @property
    def start(self) -> float:
        return next(iter(self.ticks))


def natural_unit(unit: TimeUnit | None, length: float) -> TimeUnit | None:
    """Days become months from two years on, and years from three."""
    if unit != DAYS or length < 2 * 365:
        return unit
    return MONTHS if length < 3 * 365 else YEARS


def duration(outcome: Outcome, time: float) -> str:
    """A time that the data give, to three digits."""
    unit = YEARS if outcome.time_unit == DAYS and time >= 365 else outcome.time_unit
    if not (unit and outcome.time_unit):
        return formats.moment(round(time, formats.places_for(time, 3)))
    amount = Length(time, outcome.time_unit).measured_in(unit)
    return Length(round(amount, formats.places_for(amount, 3)), unit).words


def time_axis(outcome: Outcome, end: float) -> TimeAxis:
    start = outcome.window.start
    end = end if end > start else start + 1
    unit = natural_unit(outcome.time_unit, end - start)
    size = Length(1, unit).measured_in(outcome.time_unit) if outcome.time_unit else 1
    span = (end - start) / size
    usual = _SPACINGS[unit] if unit and span >= 3 else ()
    step = next((s for s in usual if s * _TICKS >= span), None) or spacing(span, _TICKS, _DECIMAL)
    numbers = range(round(start / size / step) + 1, int(end / size / step + 1e-9) + 1)
    amounts = [float(f"{number * step:.12g}") for number in numbers]
    first = formats.moment(start / size)
    if round(start / size, 2) != float(first):
        first = outcome.moment(start)
    return TimeAxis({start: first} | {a * size: formats.moment(a) for a in amounts}, end, unit)


def spacing(span: float, most: int, units: tuple[float, ...]) -> float:
    """The least of these units, times a power of ten, that covers the span in so many steps."""
    power = math.floor(math.log10(span / most))
    spacings = (float(f"{unit}e{p}") for p in (power, power + 1) for unit in units)
    return next(step for step in spacings if step * most >= span)


def grid(start: float, end: float, most: int) -> Array:
    """`start`, and the round times after it up to `end`, in about this many steps at most."""
    if end <= start:
        return np.array([start])
    step = spacing(end - start, most, (1, 2, 5))
    numbers = range(int(start / step + 1e-9) + 1, int(end / step + 1e-9) + 1)
    return np.array([start, *(float(f"{number * step:.12g}") for number in numbers)])
