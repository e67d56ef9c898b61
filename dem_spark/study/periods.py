"""`bins` on dates: cut points as dates, or periods of whole days or months."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from dem_spark.study.values import Bins
from dem_spark.study.words import counted, fold

# Days are counted from a Monday that starts a year, so that periods of seven days are weeks.
DAY_ZERO = date(2001, 1, 1)
MONTHS = {"month": 1, "quarter": 3, "year": 12}

_DAYS = {"day": 1, "week": 7}
_PERIOD = re.compile(rf"([1-9]\d{{0,3}})? ?({'|'.join([*_DAYS, *MONTHS])})s?")
_LIKE_DATE = re.compile(r"\d{4}-\d\d?(?:-\d.*)?|\d{1,4}([-/.])\d\d?\1\d{2,4}")
_DAY = re.compile(r"(\d{4}-\d\d-\d\d)([ T]00:00(:00(\.0+)?)?)?")
_INTERVAL = re.compile(r"\[(?:-inf|(\d{4}-\d\d-\d\d)), (?:inf|(\d{4}-\d\d-\d\d))\)")
_LONGEST = 9_999


@dataclass(frozen=True)
class DateBins(Bins):
    """`cuts` are days since `DAY_ZERO`, and `width` is in days."""

    months: int | None = None  # a width by the calendar, counted from January of the year 0

    @property
    def cut_texts(self) -> list[str]:
        return [str(day_of(cut)) for cut in self.cuts]

    @property
    def period(self) -> str | None:
        """The width in words, if there is one."""
        if not self.months:
            return counted(int(self.width), "day").replace(",", "") if self.width else None
        named = (name for name, months in MONTHS.items() if months == self.months)
        years, rest = divmod(self.months, MONTHS["year"])
        return next(named, f"{self.months} months" if rest else f"{years} years")

    def setting(self) -> Any:
        if self.period:
            return {"width": self.period}
        return super().setting() if self.quantiles else self.cut_texts

    def is_union_of(self, earlier: Bins) -> bool:
        if not isinstance(earlier, DateBins):
            return False
        if earlier.months:
            if self.period:
                return bool(self.months and self.months % earlier.months == 0)
            edges = map(day_of, self.cuts)
            return all(
                d.day == 1 and (12 * d.year + d.month - 1) % earlier.months == 0 for d in edges
            )
        return earlier.width == 1 if self.months else super().is_union_of(earlier)


def day_of(number: float) -> date:
    return DAY_ZERO + timedelta(days=number)


def number_of(day: date) -> int:
    return (day - DAY_ZERO).days


def in_words(level: str) -> str:
    """A level of a binned date for a reader, who expects a period's last day and not the next."""
    interval = _INTERVAL.fullmatch(level)
    if not interval:
        return level
    first, after = interval.groups()
    if not (first and after):
        return f"{first} or later" if first else f"Before {after}"
    last = str(date.fromisoformat(after) - timedelta(days=1))
    return first if first == last else f"{first} to {last}"


def on_dates(bins: Bins) -> DateBins | None:
    """What these bins mean for a column of dates. Numbers as cut points mean nothing."""
    if isinstance(bins, DateBins):
        return bins
    if bins.quantiles or (bins.width and bins.width % 1 == 0 and bins.width <= _LONGEST):
        return DateBins(width=bins.width, quantiles=bins.quantiles)
    return None


def read_period(text: str) -> DateBins:
    """A width such as year or 30 days."""
    match = _PERIOD.fullmatch(fold(text))
    count, unit = (int(match[1] or 1), match[2]) if match else (0, "day")
    if not 0 < count * (_DAYS | MONTHS)[unit] <= _LONGEST:
        raise ValueError(
            "takes as its width a finite number or, for dates, year, quarter, month or the likes "
            f"of 30 days and 2 years, not '{text}'"
        )
    if unit in MONTHS:
        return DateBins(months=count * MONTHS[unit])
    return DateBins(width=float(count * _DAYS[unit]))


def looks_like_date(value: Any) -> bool:
    return bool(_LIKE_DATE.fullmatch(str(value).strip()))


def read_days(values: Iterable[Any]) -> tuple[float, ...]:
    """Cut points, as text or as Python's dates."""
    days = []
    for value in values:
        match = _DAY.fullmatch(str(value).strip())
        try:
            days.append(float(number_of(date.fromisoformat(match[1] if match else ""))))
        except ValueError:
            raise ValueError(
                f"takes whole days of the calendar, written as 2013-12-31, not '{value}'"
            ) from None
    return tuple(days)
