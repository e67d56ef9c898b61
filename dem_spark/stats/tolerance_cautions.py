"""Covariates whose distances are not what their tolerance seems to mean."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dem_spark.checks import catalog, tolerance
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.stats.codes import codes_among
from dem_spark.stats.shapes import Array
from dem_spark.study.definition import Analysis
from dem_spark.totals.tallies import Tallies

_NEARLY_ALL = 0.9
# With a year of two digits, one number in 27 reads as a date by chance.
_SEVERAL = 10
_DECADE = 3652
_PILE = 3  # So many patients on one far day are unlikely to be chance.
_PARTS = {"yyyy": (1880, 2100), "yy": (0, 99), "mm": (1, 12), "dd": (1, 31)}
_MONTHS = [("yyyy", "mm"), ("mm", "yyyy")]
_DATES = [("yyyy", "mm", "dd"), ("dd", "mm", "yyyy"), ("mm", "dd", "yyyy")]
_SHORT_DATES = [("yy", "mm", "dd"), ("dd", "mm", "yy"), ("mm", "dd", "yy")]


def tolerance_warnings(tallies: Tallies, analysis: Analysis) -> Iterator[Diagnostic]:
    for name, patients in tallies.tolerant.items():
        values = patients.index.to_numpy(float)
        if len(values) > 1 and np.ptp(values) <= analysis.tolerances[name]:
            yield tolerance.WIDER_THAN_THE_COLUMN(name)
        if name in analysis.dated:
            if _has_a_far_day(patients):
                yield tolerance.DATE_FOR_UNKNOWN(name)
        elif len(values):
            yield from _of_numbers(name, patients)


def _of_numbers(name: str, patients: pd.Series) -> Iterator[Diagnostic]:
    values = patients.index.to_numpy(float)

    def reads_as(form: tuple[str, ...]) -> bool:
        return bool(np.average(_fits(values, form), weights=patients) > _NEARLY_ALL)

    is_varied = len(values) >= _SEVERAL
    if any(map(reads_as, _MONTHS)):
        yield tolerance.MONTHS_AS_DIGITS(name)
    elif form := next(filter(reads_as, _DATES + _SHORT_DATES * is_varied), None):
        yield tolerance.DATES_AS_DIGITS(name, form="".join(form).upper())
    if _are_widened(values[values % 1 != 0]):
        yield tolerance.WIDENED_DECIMALS(name)
    if codes := codes_among(patients):
        yield catalog.NUMBER_LIKE_CODE(name, values=codes)


def _has_a_far_day(patients: pd.Series) -> bool:
    """Whether the first or the last day lies years from the others, as a placeholder does."""
    days = patients.index.to_numpy(float)
    if len(days) < _SEVERAL:
        return False
    span = days[-2] - days[1]
    ends = (days[1] - days[0], patients.iloc[0]), (days[-1] - days[-2], patients.iloc[-1])
    return any(gap > _DECADE and (gap > 2 * span or count >= _PILE) for gap, count in ends)


def _fits(values: Array, form: tuple[str, ...]) -> Array:
    """Whether each value's digits are a date of this form. A first zero may be lost."""
    fits, rest = (values % 1 == 0) & (values >= 10_000), values
    for part in reversed(form):
        rest, digits = np.divmod(rest, 10 ** len(part))
        fits &= (_PARTS[part][0] <= digits) & (digits <= _PARTS[part][1])
    return np.asarray(fits & (rest == 0))


def _are_widened(fractions: Array) -> bool:
    """Whether most are as near to a number of five digits as single precision is, and no nearer."""
    short = np.array([float(f"{value:.5g}") for value in fractions])
    error = np.abs(short / fractions - 1)
    return bool(((error > 1e-13) & (error < 2.0**-23)).sum() > max(len(fractions) / 2, 2))
