"""The paper's formulas for one cluster, as column expressions. The letters are docs/method.md's.

A cluster has a treated and b control patients, and m = min(a, b). One group of it has n patients,
whose outcomes add up to k.
"""

from __future__ import annotations

import math

from pyspark.sql import Column
from pyspark.sql import functions as F

from dem_spark.study.estimands import Estimand

_FEW = range(1, 16)


def size(estimand: Estimand, a: Column, b: Column) -> Column:
    """h, the size that an estimand gives the cluster."""
    h: Column = estimand.size(a, b, F.least(a, b))
    return h


def weight(h: Column, n: Column) -> Column:
    """The weight of each patient in a group."""
    return h / n


def expectation(m: Column, n: Column, k: Column) -> Column:
    """The mean of the outcome's sum over the m patients whom a matching draws."""
    return m * k / n


def variance(m: Column, n: Column, deviations: Column) -> Column:
    """The variance of that sum over all matchings. `deviations` is the sum of (y - k/n)²."""
    return m * (deviations / n) * (n - m) / F.greatest(n - 1, F.lit(1.0))


def binary_deviations(n: Column, k: Column) -> Column:
    """The deviations of a 0/1 outcome, with which `variance` is the hypergeometric one."""
    return k * (n - k) / n


def has_sample_variances(a: Column, b: Column) -> Column:
    """Whether the cluster adds n/(n-1) Σ(z - mean)² for each group to an estimate's variance.

    Otherwise it adds (Σz)² over both groups. z is a patient's weight times their influence.
    """
    return F.least(a, b) >= 2


def factor_of_squares(apart: Column, n: Column) -> Column:
    """The factor of Σz² in a cluster's term of the variance. See `has_sample_variances`."""
    return F.when(apart, n / F.greatest(n - 1, F.lit(1.0))).otherwise(0.0)


def factor_of_squared_sum(apart: Column, n: Column) -> Column:
    """The factor of (Σz)² in a cluster's term of the variance."""
    return F.when(apart, -1 / F.greatest(n - 1, F.lit(1.0))).otherwise(1.0)


def factor_of_spread(w: Column, total: Column, squares: Column) -> Column:
    """The factor of w²(U - mean)² where the weights of a group differ within a cluster.

    They add up to `total`, and their squares to `squares`. If they are equal, it is n/(n-1).
    """
    return total * total / F.greatest((total - w) * (total - w) + (squares - w * w), F.lit(1e-300))


def log_matchings(a: Column, b: Column) -> Column:
    """The natural logarithm of the ways to draw a cell's pairs, by Stirling's formula."""
    n, k = F.greatest(a, b), F.least(a, b)
    fewer = F.least(k, n - k)
    k, rest = (F.greatest(side, F.lit(1.0)) for side in (k, n - k))  # Nothing is divided by 0.
    n = k + rest
    logarithm = k * F.log(n / k) + rest * F.log(n / rest) + F.log(n / (k * rest) / math.tau) / 2
    exact = logarithm + _stirlings_error(n) - _stirlings_error(k) - _stirlings_error(rest)
    return F.when(fewer == 1, F.log(n)).when(fewer > 1, exact).otherwise(0.0)


def _stirlings_error(n: Column) -> Column:
    """What the formula lacks of log n!. From 16 on, four terms of its series give 14 digits."""
    listed = [
        math.lgamma(i + 1) - i * math.log(i / math.e) - math.log(math.tau * i) / 2 for i in _FEW
    ]
    place = F.least(n, F.lit(float(len(listed)))).cast("int")
    series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / 1680 / (n * n)) / (n * n)) / (n * n)) / n
    return F.when(n <= len(listed), F.element_at(F.array(*map(F.lit, listed)), place)).otherwise(
        series
    )
