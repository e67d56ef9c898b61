"""The paper's formulas for one cluster, as column expressions. The letters are docs/method.md's.

A cluster has a treated and b control patients, and m = min(a, b). One group of it has n patients,
whose outcomes add up to k.
"""

from __future__ import annotations

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.matching.sums import with_centred_moments
from dem_spark.study.layout import Layout
from dem_spark.study.values import ARMS


def size(estimand: str, a: Column, b: Column) -> Column:
    """h, the size that an estimand gives the cluster."""
    return {"atm": F.least(a, b), "att": a, "atc": b, "ate": a + b}[estimand]


def weight(h: Column, n: Column) -> Column:
    """Of each patient in the group."""
    return h / n


def expectation(m: Column, n: Column, k: Column) -> Column:
    """Of the outcome's sum over the m patients whom a matching draws."""
    return m * k / n


def variance(m: Column, n: Column, deviations: Column) -> Column:
    """Of that sum, over all matchings. `deviations` is the sum of (y - k/n)²."""
    return m * (deviations / n) * (n - m) / F.greatest(n - 1, F.lit(1.0))


def binary_deviations(n: Column, k: Column) -> Column:
    """With these, the variance is the hypergeometric one."""
    return k * (n - k) / n


def has_sample_variances(a: Column, b: Column) -> Column:
    """If so, the cluster adds n/(n-1) Σ(z - mean)² for each group to an estimate's variance.

    If not, it adds (Σz)² over both groups. z is a patient's weight times their influence.
    """
    return F.least(a, b) >= 2


def factor_of_squares(apart: Column, n: Column) -> Column:
    """Of Σz², when that term is multiplied out. `apart` is `has_sample_variances`."""
    return F.when(apart, n / F.greatest(n - 1, F.lit(1.0))).otherwise(0.0)


def factor_of_squared_sum(apart: Column, n: Column) -> Column:
    """Of (Σz)²."""
    return F.when(apart, -1 / F.greatest(n - 1, F.lit(1.0))).otherwise(1.0)


def group_weight(estimand: str, arm: str, patients: Column | None = None) -> Column:
    """The weight of one patient of a row of the cluster table, or of several together."""
    h = size(estimand, _pooled("treated"), _pooled("control"))
    share = weight(h if patients is None else h * patients, _pooled(arm))
    return F.when(F.col("round").isNotNull(), share).otherwise(0.0)


def with_terms(clusters: DataFrame, layout: Layout) -> DataFrame:
    """Add the columns of `Layout.terms`. A pool's terms stand with its first pattern."""
    if not layout.terms:
        return clusters
    pool = "pool_" if layout.analysis.relax else ""
    clusters = with_centred_moments(clusters, layout.continuous, pool)
    counts = F.col("round").isNotNull() & (F.col("first") if pool else F.lit(True))
    m = size("atm", _pooled("treated"), _pooled("control"))
    terms = {}
    for arm in ARMS:
        n = _pooled(arm)
        outcomes = {}
        for stem in layout.outcomes("binary", "time"):
            k = F.col(f"{pool}{stem}_events_{arm}").cast("double")
            outcomes[stem] = k, binary_deviations(n, k)
        for stem in layout.outcomes("continuous"):
            outcomes[stem] = F.col(f"{stem}_{arm}_high"), F.col(f"{stem}_{arm}_ss")
        for stem, (k, deviations) in outcomes.items():
            terms[f"{stem}_expected_{arm}"] = expectation(m, n, k)
            terms[f"{stem}_variance_{arm}"] = variance(m, n, deviations)
    named = (F.when(counts, term).otherwise(0.0).alias(name) for name, term in terms.items())
    return clusters.select("*", *named)


def _pooled(arm: str) -> Column:
    """The group's size in the cluster that it matched in."""
    return F.col(f"pool_{arm}").cast("double")
