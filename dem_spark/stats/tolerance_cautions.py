"""Covariates whose distances are not what their tolerance seems to mean."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from dem_spark.checks import tolerance
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.stats.views import of_summed
from dem_spark.study.definition import Analysis
from dem_spark.study.times import DAYS
from dem_spark.totals.tallies import Tallies

_YEARS = 1880, 2100


def tolerance_warnings(tallies: Tallies, analysis: Analysis) -> Iterator[Diagnostic]:
    for place, name in enumerate(analysis.covariates):
        if name not in analysis.tolerances or name in analysis.dated:
            continue
        listed = tallies.values[tallies.values.covariate == place].dropna(subset="number")
        numbers, patients = listed.number.astype(float), listed.n_treated + listed.n_control
        is_day = _are_months(numbers // 100) & (numbers % 100).isin(range(1, 32))
        if patients[is_day].sum() > 0.9 * patients.sum() or _has_the_mean_of_days(tallies, place):
            days = analysis.within[name]._replace(unit=DAYS).setting()
            yield tolerance.DATES_AS_DIGITS(name, days=str(days))
        elif patients[_are_months(numbers)].sum() > 0.9 * patients.sum():
            yield tolerance.MONTHS_AS_DIGITS(name)


def _are_months(numbers: pd.Series) -> pd.Series:
    return (numbers // 100).between(*_YEARS) & (numbers % 100).isin(range(1, 13))


def _has_the_mean_of_days(tallies: Tallies, place: int) -> bool:
    """For a covariate that has too many values to be listed, as dates of birth may."""
    if tallies.lists(place):
        return False
    row = tallies.numbers[tallies.numbers.covariate == place]
    views = of_summed(row, {})
    mean = (views["n_treated"] + views["n_control"]).mean or 0
    return not row.fractional.any() and _YEARS[0] <= mean / 10_000 <= _YEARS[1]
