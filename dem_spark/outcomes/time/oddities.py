"""Times that are probably codes or dates, and statuses that are probably no competing event."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.study.words import NINES, UNKNOWN, fold, is_slip, truth
from dem_spark.totals.tallies import EventTable

_NO_EVENT = re.compile(
    r"\b(lost|ltfu|censor|alive|living|emigr|moved|withdr|end of (study|follow)|study end)"
    r"|^(no |event.free)|^(na|none|-?99+)$"
)
_GAP_YEARS = 15


def is_odd_cause(cause: str, listed: Iterable[str]) -> bool:
    """Whether a status that is in neither list reads like a slip, or like a censoring."""
    word, known = fold(cause), list(map(fold, listed))
    bare = word.strip(".,;:!'\"")
    # Among numbers, 0 and 1 are codes like any other.
    respelt = not word.isdigit() and truth(word) in set(map(truth, known)) - {None}
    slip = any(bare == other or is_slip(other, bare) for other in known)
    return bool(respelt or slip or _NO_EVENT.search(word) or UNKNOWN.fullmatch(word))


def time_warnings(
    events: EventTable, name: str, time: str, since: str | None
) -> Iterator[Diagnostic]:
    if events.digits:
        yield catalog.ROUNDED_TIMES(name, digits=str(events.digits))
    leaving = events.table.groupby("time").patients.sum()
    times = leaving.index.to_numpy()
    if len(times) < 2:
        return
    if since:
        if np.diff(times).max() > _GAP_YEARS * 365:
            yield catalog.PLACEHOLDER_DATES(name, years=str(_GAP_YEARS), since=since, time=time)
    elif 19_000_101 <= times[0] <= times[-1] <= 21_001_231:
        yield catalog.TIMES_LIKE_DATES(time)
    elif code := next((code for code in NINES if _stands_out(leaving, code)), None):
        yield catalog.TIME_LIKE_CODE(time, values={f"{code:.0f}": leaving[code]})


def _stands_out(leaving: pd.Series, time: float) -> bool:
    """Whether the time lies far beyond all others, or is a pile among them."""
    if time not in leaving.index:
        return False
    others = leaving.drop(time)
    if time > others.index[-1]:
        return bool(time > 2 * others.index[-1])
    return bool(
        leaving[time] >= 20 * others[(others.index > time / 2) & (others.index < 2 * time)].median()
    )
