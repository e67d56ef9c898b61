"""Lengths of follow-up: their units, and the window in which an outcome counts."""

from __future__ import annotations

import math
from datetime import date
from typing import NamedTuple

from dem_spark.study import formats

# Times closer than this share differ by a rounding error, as 0.3 and 0.1 + 0.2 do.
SAME_TIME = 1e-11

# A point of a follow-up: the column that holds it, or one date or number for everyone.
Day = str | date | float


class TimeUnit(NamedTuple):
    singular: str
    days: float

    @property
    def name(self) -> str:
        return f"{self.singular}s"

    @property
    def per_year(self) -> float:
        return 365.25 / self.days


DAYS, WEEKS = TimeUnit("day", 1), TimeUnit("week", 7)
MONTHS, YEARS = TimeUnit("month", 365.25 / 12), TimeUnit("year", 365.25)
UNITS = {unit.name: unit for unit in (DAYS, MONTHS, YEARS)}  # those of the setting `unit`


class Length(NamedTuple):
    """A time as it was typed. Without a unit, it is in that of the data."""

    amount: float
    unit: TimeUnit | None = None

    def measured_in(self, unit: TimeUnit) -> float:
        if self.unit is None or self.unit == unit:
            return self.amount
        return self.amount * self.unit.days / unit.days

    @property
    def words(self) -> str:
        return formats.moment(self.amount) + self._ending

    def setting(self) -> float | str:
        number = int(self.amount) if self.amount.is_integer() else self.amount
        return f"{number}{self._ending}" if self.unit else number

    @property
    def _ending(self) -> str:
        if self.unit is None:
            return ""
        return f" {self.unit.singular if self.amount == 1 else self.unit.name}"


class Window(NamedTuple):
    """Only those who are followed beyond `start` count, and they are censored at `end`.

    With a start of 0 everyone counts, also those whose time is 0.
    """

    start: float = 0.0
    end: float = math.inf

    @property
    def is_whole(self) -> bool:
        return self == Window()

    @property
    def edges(self) -> list[float]:
        return [edge for edge in self if 0 < edge < math.inf]

    @property
    def bounds(self) -> tuple[float, float]:
        """A time lies inside if it is above the first and not above the second."""
        return self.start * (1 + SAME_TIME) or -1, self.end * (1 + SAME_TIME)

    def holds(self, time: float) -> bool:
        return self.bounds[0] < time <= self.bounds[1]


def columns_among(days: tuple[Day | None, ...]) -> tuple[str, ...]:
    return tuple(day for day in days if isinstance(day, str))


def day_text(day: Day) -> str:
    return formats.moment(day) if isinstance(day, float) else str(day)
