"""Warnings about follow-up times that are probably codes, placeholders or dates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dem_spark.study.values import Outcome

_GAP_YEARS = 15
_CODES = [10.0**digits - 1 for digits in range(2, 9)]


def time_warnings(departures: pd.DataFrame, outcome: Outcome) -> Iterator[str]:
    leaving = departures.groupby("time").patients.sum()
    times = leaving.index.to_numpy()
    if len(times) < 2:
        return
    if outcome.since:
        if np.diff(times).max() > _GAP_YEARS * 365:
            yield (
                f"Some follow-ups of '{outcome.name}' are over {_GAP_YEARS} years longer than all "
                f"the rest. If a date such as 1900-01-01 or 2099-12-31 in '{outcome.since}' or "
                f"'{outcome.time}' stands for none, put in the real one, or list it in `na`."
            )
    elif 19_000_101 <= times[0] <= times[-1] <= 21_001_231:
        yield (
            f"The times in '{outcome.time}' look like dates, such as 20131231. If they are, name "
            "the column of the start date in `since`."
        )
    elif code := next((code for code in _CODES if _stands_out(leaving, code)), None):
        yield (
            f"The time {code:.0f} stands out from the others in '{outcome.time}'. If it is a code, "
            "put in the time at which those patients were last seen, or list it in `na`."
        )


def _stands_out(leaving: pd.Series, time: float) -> bool:
    """Far beyond all other times, or a pile among them."""
    if time not in leaving.index:
        return False
    others = leaving.drop(time)
    if time > others.index[-1]:
        return bool(time > 2 * others.index[-1])
    return bool(
        leaving[time] >= 20 * others[(others.index > time / 2) & (others.index < 2 * time)].median()
    )
