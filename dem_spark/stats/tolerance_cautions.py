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
_PARTS = {"yyyy": (1880, 2100), "yy": (0, 99), "mm": (1, 12), "dd": (1, 31)}
_DATES = [("yyyy", "mm", "dd"), ("dd", "mm", "yyyy"), ("mm", "dd", "yyyy")]
_SHORT_DATES = [("yy", "mm", "dd"), ("dd", "mm", "yy"), ("mm", "dd", "yy")]


def tolerance_warnings(tallies: Tallies, analysis: Analysis) -> Iterator[Diagnostic]:
    for name, patients in tallies.tolerant.items():
        values = patients.index.to_numpy(float)
        if len(values) > 1 and np.ptp(values) <= analysis.tolerances[name]:
            yield tolerance.WIDER_THAN_THE_COLUMN(name)
        if len(values) and name not in analysis.dated:
            yield from _of_numbers(name, patients)


def _of_numbers(name: str, patients: pd.Series) -> Iterator[Diagnostic]:
    values = patients.index.to_numpy(float)

    def reads_as(form: tuple[str, ...]) -> bool:
        return bool(np.average(_fits(values, form), weights=patients) > _NEARLY_ALL)

    # Round amounts such as 10500 and 20100 are no dates, so the last two digits must vary.
    is_varied = len(set(values % 100)) >= _SEVERAL
    if reads_as(("yyyy", "mm")):
        yield tolerance.MONTHS_AS_DIGITS(name)
    elif form := next(filter(reads_as, _DATES + _SHORT_DATES * is_varied), None):
        yield tolerance.DATES_AS_DIGITS(name, form="".join(form).upper())
    if _are_widened(values[values % 1 != 0]):
        yield tolerance.WIDENED_DECIMALS(name)
    if codes := codes_among(patients):
        yield catalog.NUMBER_LIKE_CODE(name, values=codes)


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
