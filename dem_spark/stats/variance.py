"""One way from a variance to an interval, for every estimate.

A patient's z is their weight times their influence on the estimate. Each kind of outcome sums
the z's by cluster, and by site; what follows from those sums is decided here.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any, NamedTuple

from scipy.special import betainc, betaincinv

from dem_spark.stats.exact import total
from dem_spark.stats.measure import Measure
from dem_spark.stats.shapes import Array
from dem_spark.stats.summary import two_sided_p

NO_VARIANCE = "the sampling variance is zero, so there is no interval or p-value"
HEAVY = "one patient carries over a tenth of a group's weight, so there is no interval or p-value"
FEW_SITES = (
    "there are too few sites, or one has too much of the weight, so the interval does not allow "
    "for `site`"
)


class SiteSums(NamedTuple):
    weights: Array  # of each site, over both groups
    squares: float  # Σ(Σz)² over the sites


class StandardError(NamedTuple):
    """It is on the log scale for a ratio. Without degrees of freedom, the interval is normal."""

    value: float | None = None
    freedom: float | None = None
    notes: tuple[str, ...] = ()


def sampling_error(plain: float, sites: SiteSums | None, heavy: bool = False) -> StandardError:
    """`plain` is the standard error without sites."""
    if heavy:
        return StandardError(notes=(HEAVY,))
    error = StandardError(plain)
    if sites:
        weights = sites.weights[sites.weights > 0]
        freedom = total(weights) ** 2 / total(weights**2) - 1
        if freedom < 1 - 1e-12:
            error = StandardError(plain, notes=(FEW_SITES,))
        else:
            between = math.sqrt(len(weights) / (len(weights) - 1) * sites.squares)
            error = StandardError(max(between, plain), freedom)
    return error if error.value else StandardError(notes=(NO_VARIANCE,))


def wald(measure: Measure, value: float, error: StandardError, alpha: float) -> dict[str, Any]:
    """`value` is on the log scale for a ratio."""

    def back(point: float) -> float | None:
        if not measure.is_ratio:
            return point
        return math.exp(point) if point < 700 else None

    row: dict[str, Any] = {"measure": measure.name, "estimate": back(value), "theta": value}
    if measure.has_e_value:
        row["e_value"] = _e_value(abs(value))
    if error.value:
        margin = _quantile(alpha, error.freedom) * error.value
        row |= {"std_error": error.value, "p_value": _p(value / error.value, error.freedom)}
        row |= {"ci_low": back(value - margin), "ci_high": back(value + margin)}
        row["degrees_of_freedom"] = error.freedom
        if measure.has_e_value:
            row["e_value_limit"] = _e_value(max(abs(value) - margin, 0))
    return row


def _e_value(log_ratio: float) -> float:
    ratio = math.exp(log_ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))


def _quantile(alpha: float, freedom: float | None) -> float:
    if freedom is None:
        return -NormalDist().inv_cdf(alpha / 2)
    # By the beta function, since older SciPy finds Student's quantile to 8 digits only.
    return math.sqrt(freedom * (1 / betaincinv(freedom / 2, 0.5, alpha) - 1))


def _p(score: float, freedom: float | None) -> float:
    if freedom is None:
        return two_sided_p(score)
    return float(betainc(freedom / 2, 0.5, freedom / (freedom + score * score)))


def unless_noise(variance: float, size: float) -> float:
    """The variance, or 0 where terms of this size left only their rounding errors."""
    return variance if variance > 1e-12 * size else 0.0
