"""Read the setting `within`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dem_spark.outcomes.time.keys import LENGTH, length
from dem_spark.study import limits, parsers
from dem_spark.study.times import DAYS, Length


def tolerances(value: Any) -> dict[str, Length]:
    return parsers.per_column(value, _tolerance, "{age: 2, operated: 30}")


def _tolerance(value: Any) -> Length:
    """One that has a unit is that of a date, and is kept in days."""
    if value is None or isinstance(value, (Mapping, list, tuple)):
        raise ValueError("takes one number: the greatest distance in either direction, such as 2")
    typed = parsers.text(value).strip()
    with_unit = LENGTH.fullmatch(typed)
    amount = parsers.number(with_unit[1] if with_unit else value)
    if amount < 0:
        raise ValueError(f"is a distance in either direction, so write {typed.lstrip('-')}")
    if amount > limits.TOLERANT_MAGNITUDE:
        raise ValueError("is so wide that all would match; remove the column from `covariates`")
    return Length(length(typed).measured_in(DAYS), DAYS) if with_unit else Length(amount)
