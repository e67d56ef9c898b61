"""Dates and times that a program stores as numbers, as text."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime, timedelta

DAY = 86_400


def since(epoch: datetime, seconds: int = 1, whole_days: bool = False) -> Callable[[float], str]:
    """A function that writes a count since the epoch, in units of `seconds`, as a date."""

    def text(value: float) -> str:
        passed = value * seconds // DAY * DAY if whole_days else round(value * seconds, 3)
        return str(epoch + timedelta(seconds=passed))

    return text


def time_of_day(seconds: float) -> str:
    """The seconds as text like 08:30:00, which may run past 24 hours."""
    minutes, thousandths = divmod(round(abs(seconds) * 1000), 60_000)
    sign = "-" if seconds < 0 else ""
    text = f"{sign}{minutes // 60:02}:{minutes % 60:02}:{thousandths // 1000:02}"
    return f"{text}.{thousandths % 1000:03}000" if thousandths % 1000 else text
