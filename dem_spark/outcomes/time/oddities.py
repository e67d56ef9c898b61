"""Times that are probably codes or dates, and statuses that are probably no competing event."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dem_spark.checks import catalog, risk_sets
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.reading.cleaning.vocabulary import MISSING
from dem_spark.stats.shapes import Array
from dem_spark.study import limits, thousands
from dem_spark.study.definition import Analysis
from dem_spark.study.periods import day_of
from dem_spark.study.times import DAYS, day_text
from dem_spark.study.words import (
    LIKE_CODES,
    NINES,
    fold,
    is_slip,
    listing,
    means_unknown,
    positions,
    truth,
)
from dem_spark.totals.tallies import EventTable

if TYPE_CHECKING:
    from dem_spark.outcomes.time.base import FollowUpOutcome

_SEVERAL_TIMES, _MOST_DOSES = 5, 5
_NO_EVENT = re.compile(
    r"\b((?<!graft )lost|ltfu|censor|(?<!discharged )alive(?! at discharge)|living|emigr|moved"
    r"|withdr|end of (study|follow)|study end)"
    r"|^(no |event.free)|^(none|-\d+|99+|88+|9+[78]|\[.*\]|<.*>)$"
)
_DEATH = {"dead", "death", "died", "deceased", "expired", "tot", "verstorben"}
# As numbers: 20131231, the days that SAS, Stata and spreadsheets count, and years.
_LIKE_DATES = {
    "20131231": (19_000_101, 21_001_231),
    "a count of days from 1900 or 1960": (10_000, 60_000),
    "a year": (1950, 2050),
}
_GAP_YEARS = 15


def is_odd_cause(cause: str, listed: Iterable[str], causes: Collection[str] = ()) -> bool:
    """Whether a status that is in neither list reads like a slip, or like a censoring."""
    word, known = fold(cause), list(map(fold, listed))
    bare = word.strip(".,;:!'\"")
    # Among numbers, 0 and 1 are codes like any other.
    respelt = not word.isdigit() and truth(word) in set(map(truth, known)) - {None}
    slip = any(bare == other or is_slip(other, bare) for other in known)
    synonym = bare in _DEATH and not _DEATH.isdisjoint(known)
    unknown = means_unknown(word) or word in MISSING or (word == "9" and "8" not in causes)
    return bool(respelt or slip or synonym or unknown or _NO_EVENT.search(word))


def time_warnings(events: EventTable, outcome: FollowUpOutcome) -> Iterator[Diagnostic]:
    name, time = outcome.name, "' or '".join((*outcome.ends, *outcome.limits))
    if events.digits:
        yield catalog.ROUNDED_TIMES(name, digits=str(events.digits))
    leaving = events.table.groupby("time").patients.sum()
    times = leaving.index.to_numpy()
    if len(times) < 2:
        return
    unit, from_dates = outcome.time_unit, outcome.since and outcome.time_unit == DAYS
    if unit and not from_dates and times[-1] > limits.YEARS_OF_LIFE * unit.per_year:
        yield catalog.LONGER_THAN_A_LIFE(time, years=str(limits.YEARS_OF_LIFE), unit=unit.name)
    if from_dates:
        since = day_text(outcome.since or "")
        if np.diff(times).max() > _GAP_YEARS * 365:
            yield catalog.PLACEHOLDER_DATES(name, years=str(_GAP_YEARS), since=since, time=time)
    elif like := [form for form, (a, b) in _LIKE_DATES.items() if a <= times[0] <= times[-1] <= b]:
        yield catalog.TIMES_LIKE_DATES(time, example=like[0])
    elif code := next((code for code in NINES if _stands_out(leaving, code)), None):
        yield catalog.TIME_LIKE_CODE(time, values={f"{code:.0f}": leaving[code]})
    elif thousands.were_read_as_decimals(zip(map(float, times), leaving, strict=True)):
        yield catalog.THOUSANDS_AS_DECIMALS(time)


def appearance_warnings(times: Array, outcome: FollowUpOutcome) -> Iterator[Diagnostic]:
    """In risk sets, a far day that stands for none shows as a gap among the appearances' times."""
    if len(times) < 2:
        return
    gaps, unit = np.diff(times), outcome.time_unit
    is_far = gaps.max() > 20 * times[gaps.argmax()] and gaps.argmax() >= _SEVERAL_TIMES
    is_far = is_far or (unit is not None and gaps.max() > _GAP_YEARS * unit.per_year)
    if is_far or (unit and times[-1] > limits.YEARS_OF_LIFE * unit.per_year):
        columns = listing((*outcome.ends, *outcome.limits))
        yield risk_sets.FAR_LAST_DAY(outcome.name, columns=columns)


def treatment_day_warnings(days: Array, times: Array, analysis: Analysis) -> Iterator[Diagnostic]:
    """From the days on which anyone is treated, and the times of one outcome's appearances."""
    column = str(analysis.treated_on)
    if not len(times) or positions(column, analysis.verbatim):
        return
    if analysis.on_calendar:
        of_month = {day_of(day).day for day in days.tolist()}
        is_monthly = len(of_month) == 1 and len(days) >= (2 if of_month == {1} else 3)
        if is_monthly and ((times > 3) & (times < 27)).any():
            yield risk_sets.TREATED_BY_THE_MONTH(column)
    elif set(days) <= set(range(_MOST_DOSES + 1)) and times[-1] > 20 * days.max() > 0:
        yield risk_sets.DAYS_LIKE_A_FLAG(column)


def _stands_out(leaving: pd.Series, time: float) -> bool:
    """Whether the time lies far beyond all others, or is a pile among them."""
    if time not in leaving.index:
        return False
    others = leaving[~leaving.index.isin(LIKE_CODES)]
    if others.empty:
        return False
    if time > others.index[-1]:
        return bool(time > 2 * others.index[-1])
    return bool(
        leaving[time] >= 20 * others[(others.index > time / 2) & (others.index < 2 * time)].median()
    )
