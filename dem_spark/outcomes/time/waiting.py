"""Whether the days that a sample shows are those of immortal time. It needs no engine."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from dem_spark.stats.shapes import Array
from dem_spark.study.layout import CENSORED, ENDS
from dem_spark.study.times import Window

# Some controls have the day too, where they were treated after their follow-up ended.
NEARLY_ALL, FEW = 0.9, 0.3
_EXPECTED_AT_LEAST = 8  # Where so many events are expected, chance leaves none once in 3,000.
_OVERTAKEN_AT_LEAST = 4
_SLIPS, _ON_THE_DAY = 0.02, 0.125  # of the expected events
_FEWER = 0.75
_CORRELATED = 0.85
_OWN_DAYS = 5


class Treated(NamedTuple):
    """A sample of the treated. The wait is NaN where it is blank."""

    wait: Array
    time: Array
    ending: Array
    patients: Array


def start_apart(treated: Array, controls: Array) -> bool:
    """Each has the group's patients on each of its days of start."""
    if len(treated) < _OWN_DAYS or not len(controls):
        return False
    return bool(controls.max() >= NEARLY_ALL * controls.sum() and treated.max() < treated.sum() / 2)


def had_to_wait(treated: Treated, leaving: pd.DataFrame, window: Window, is_day: bool) -> bool:
    """Whether the treated have no event during their wait, where many are to be expected.

    `leaving` is the cohort's `EventTable.table`. Unless `is_day`, the wait may be any number.
    """
    wait, time, ending, patients = treated
    known = np.isfinite(wait)
    if patients[known].sum() < NEARLY_ALL * patients.sum():
        return False
    if patients[wait > 0].sum() <= patients.sum() / 2:
        return False
    counts = (ending != CENSORED) & (time > window.bounds[0]) & (time <= window.end)
    before, on_the_day = (patients[counts & test].sum() for test in (time < wait, time == wait))

    # The events that these waits would hold, at the pace of the treated and of the controls.
    by_treated, by_controls = (
        patients[known] @ _share_ended(leaving, group, window, wait[known]) for group in (0, 1)
    )
    if by_controls < _EXPECTED_AT_LEAST or by_treated >= _FEWER * by_controls:
        return False
    # A last visit also precedes every end, but it moves with that end.
    if np.ptp(wait[known]) and _go_together(wait[known], time[known], patients[known]):
        return False
    # A dose or a size is below every time just by being small. A wait is below its own patient's
    # time, and above the times of others.
    if not is_day and by_treated < _OVERTAKEN_AT_LEAST:
        return False
    missed = by_controls if is_day else by_treated
    # Those who die in hospital are often discharged on that day.
    return bool(before <= _SLIPS * missed and on_the_day <= _ON_THE_DAY * by_controls)


def _go_together(one: Array, other: Array, patients: Array) -> bool:
    with np.errstate(all="ignore"):  # A column that is no wait may hold numbers of any size.
        spread = np.cov(one, other, aweights=patients, ddof=0)
        return bool(spread[0, 1] > _CORRELATED * np.sqrt(spread[0, 0] * spread[1, 1]))


def _share_ended(leaving: pd.DataFrame, group: int, window: Window, times: Array) -> Array:
    """The share of a group with an event, or a competing one, before each of these times."""
    rows = leaving[leaving.ending // len(ENDS) == group]
    inside = (rows.time > window.bounds[0]) & (rows.time <= window.end)
    events = rows[inside & (rows.ending % len(ENDS) != CENSORED)].groupby("time").patients.sum()
    so_far = np.concatenate([[0], events.to_numpy(float).cumsum()])
    return so_far[np.searchsorted(events.index, times)] / max(rows.patients.sum(), 1)
