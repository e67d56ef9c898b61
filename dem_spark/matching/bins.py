"""A bin is known by its index, and shown as the interval [low, high)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

from dem_spark.engine.sql import as_text, double
from dem_spark.matching import periods
from dem_spark.study.periods import DateBins
from dem_spark.study.values import Bins


def bin_index(value: str, bins: Bins) -> str:
    if isinstance(bins, DateBins):
        if bins.period:
            return periods.period_index(value, bins)
        value = periods.day_number(value)
    if bins.width is None:
        return f"CASE WHEN {value} IS NOT NULL THEN {_search(value, bins.cuts, 0)} END"
    # 0.3 / 0.1 is just under 3 in doubles. So round to the nearest edge, and let the
    # comparison with that edge decide.
    nearest = f"rint({value} / {double(bins.width)})"
    below = f"{value} < {_edge(nearest, bins.width)}"
    return f"({nearest} + CASE WHEN {below} THEN -1D ELSE 0D END)"


def lower_edge(index: str, bins: Bins) -> str:
    if isinstance(bins, DateBins):
        return periods.first_day(index, bins)
    if bins.width is not None:
        return _edge(index, bins.width)
    return _pick(index, [double(edge) for edge in (-math.inf, *bins.cuts)])


def bin_label(index: str, bins: Bins) -> str:
    if isinstance(bins, DateBins) and bins.period:
        return periods.period_label(index, bins)
    if bins.width is not None:
        low, high = (as_text(_edge(i, bins.width), "real") for i in (index, f"({index} + 1)"))
        return f"concat('[', {low}, ', ', {high}, ')')"
    edges = ["-inf", *bins.cut_texts, "inf"]
    return _pick(index, [f"'[{low}, {high})'" for low, high in pairwise(edges)])


def _search(value: str, cuts: Sequence[float], first: int) -> str:
    if not cuts:
        return str(first)
    middle = len(cuts) // 2
    below = _search(value, cuts[:middle], first)
    above = _search(value, cuts[middle + 1 :], first + middle + 1)
    return f"CASE WHEN {value} < {double(cuts[middle])} THEN {below} ELSE {above} END"


def _edge(index: str, width: float) -> str:
    """A whole number over a whole number, so the edge is the double that a person would type."""
    exact = Fraction(repr(width))
    return f"({index} * {double(exact.numerator)} / {double(exact.denominator)})"


def _pick(index: str, choices: Sequence[str]) -> str:
    cases = " ".join(f"WHEN {i} THEN {choice}" for i, choice in enumerate(choices))
    return f"CASE {index} {cases} END"
