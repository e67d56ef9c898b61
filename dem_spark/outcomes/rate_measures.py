"""The measures of a rate, which a count over person-time and a follow-up time share."""

from __future__ import annotations

import math
from functools import cache

from dem_spark.stats.measure import GroupFigure, MeanMeasure, Unit
from dem_spark.study import formats
from dem_spark.study.times import TimeUnit

NO_PERSON_TIME = "a group has no person-time, so its rate is not defined"
NO_RATIO = "a group has no events, so the rate ratio is not defined"
FEW_PATIENTS = "a group has fewer than 10 patients, so there is no interval or p-value"
PER_1000 = " per 1,000 person-years"


@cache
def rate_measures(unit: TimeUnit | None) -> tuple[MeanMeasure, ...]:
    factor, words = (1000 * unit.per_year, PER_1000) if unit else (1, " per unit of time")

    def text(rate: float | None) -> str:
        return formats.mean(rate and factor * rate)

    rate = GroupFigure("rate", text, "rate", words)
    ratio = MeanMeasure(
        "rate_ratio",
        "Rate ratio",
        is_ratio=True,
        compares=rate,
        link=math.log,
        slope=lambda rate: 1 / rate,
        undefined=lambda rate: None if rate > 0 else NO_RATIO,
    )
    difference = MeanMeasure(
        "rate_difference",
        "Rate difference",
        compares=rate,
        unit=Unit(factor, long=words),
        axis=f"Rate difference,{words}",
        shares_axis=False,
    )
    return ratio, difference
