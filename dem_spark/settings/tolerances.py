"""Read the setting `within`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import timedelta
from itertools import accumulate
from typing import Any

from dem_spark.outcomes.time.keys import LENGTH, length
from dem_spark.study import limits, parsers
from dem_spark.study.times import DAYS, MONTHS, YEARS, Length

# The most days that 0 to 11 months in a row can have.
_LONGEST = [0, *accumulate([31, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])]


def tolerances(value: Any) -> dict[str, Length]:
    return parsers.per_column(value, _tolerance, "{age: 2, operated: 30 days}")


def _tolerance(value: Any) -> Length:
    """One that has a unit is that of a date, and is kept in days."""
    if isinstance(value, timedelta):
        value = f"{value / timedelta(days=1):f} days"
    is_single = not (value is None or isinstance(value, (Mapping, list, tuple)))
    typed = parsers.text(value).strip().removeprefix("±").strip() if is_single else ""
    with_unit = LENGTH.fullmatch(typed)
    try:
        amount = parsers.number(with_unit[1] if with_unit else typed)
    except ValueError:
        raise ValueError(
            "takes one number with a decimal point, such as 2 or 0.5: the greatest distance in "
            "either direction, in the column's own unit and not in standard deviations. For a "
            "date it takes days, weeks, months or years, such as 30 days"
        ) from None
    if amount < 0:
        raise ValueError(f"is a distance in either direction, so write {typed.lstrip('-')}")
    if amount > limits.TOLERANT_MAGNITUDE:
        raise ValueError("is so wide that all would match; remove the column from `covariates`")
    return Length(_in_days(length(typed)), DAYS) if with_unit else Length(amount)


def _in_days(given: Length) -> float:
    """Whole months and years are as long as the calendar can make them, so that they are inside."""
    months = given.amount * (12 if given.unit == YEARS else 1)
    if given.unit not in (MONTHS, YEARS) or not months.is_integer():
        return given.measured_in(DAYS)
    years, rest = divmod(int(months), 12)
    return float(365 * years + math.ceil(years / 4) + _LONGEST[rest])
