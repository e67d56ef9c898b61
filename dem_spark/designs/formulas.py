"""The paper's formulas for one cluster, as column expressions. The letters are docs/method.md's.

A cluster has a treated and b control patients, and m = min(a, b). One group of it has n patients,
whose outcomes add up to k.
"""

from __future__ import annotations

from pyspark.sql import Column
from pyspark.sql import functions as F

from dem_spark.study.estimands import Estimand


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
