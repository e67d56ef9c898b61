"""Rows of `balance`, worked out again for other patients or other levels."""

from __future__ import annotations

import math

import numpy as np

from dem_spark.report.masking.content import Content
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.study.values import ARMS

_WHEN = ("before", "after")


def without_unmatched(content: Content, row: Row, few: list[str]) -> Row:
    """As if these groups held only their matchable patients, or the others would show."""
    if not few or row.get("lacks_detail"):
        return row
    new = dict(row)
    for arm in few:
        new[f"n_{arm}"] = new[f"count_{arm}_before"] = row[f"matchable_{arm}"]
        new |= {f"{what}_{arm}_before": row[f"{what}_matchable_{arm}"] for what in ("mean", "sd")}
    others = [a for a in ARMS if a not in few and row[f"mean_{a}_before"] is not None]
    if not others:
        new["mean_unmatched"] = None
    elif row.get("mean_matchable") is not None:
        new["mean_unmatched"] = _mean_unmatched(content, row, others[0])
    return _with_smds(new)


def joined(rows: list[Row], sizes: Array) -> Row:
    """Several levels as one, before and after matching. `sizes` are the groups'."""
    new = {"covariate": rows[0]["covariate"]}
    for arm, size in zip(ARMS, sizes, strict=True):
        for name in (f"{what}_{arm}_{when}" for what in ("mean", "count") for when in _WHEN):
            known = [row[name] for row in rows if row[name] is not None]
            new[name] = round(math.fsum(known), 10) if known else None
        share = new[f"mean_{arm}_before"]
        spread = math.sqrt(max(share * (1 - share), 0) * size / (size - 1)) if size > 1 else None
        new |= {f"sd_{arm}_before": spread, f"sd_{arm}_after": None}
    return _with_smds(new)


def _with_smds(new: Row) -> Row:
    spreads = [new[f"sd_{arm}_before"] for arm in ARMS]
    pooled = 0 if None in spreads else math.sqrt(sum(sd**2 for sd in spreads) / 2)
    for key, one, other in (
        ("smd_before", "mean_treated_before", "mean_control_before"),
        ("smd_after", "mean_treated_after", "mean_control_after"),
        ("smd", "mean_matchable", "mean_unmatched"),
    ):
        a, b = new.get(one), new.get(other)
        if a is None or b is None:
            new[key] = None
        else:
            new[key] = 0.0 if math.isclose(a, b) else (a - b) / pooled if pooled else None
    return new


def _mean_unmatched(content: Content, row: Row, arm: str) -> float | None:
    everyone, matchable = row[f"n_{arm}"], row[f"matchable_{arm}"]
    if row["level"] is not None:
        everyone, matchable = content.whole[f"n_{arm}"], content.whole[f"matchable_{arm}"]
    if content.analysis.treated_on:
        known = _sum_of_unmatched(row, arm)
        return None if known is None or everyone == matchable else known / (everyone - matchable)
    total = everyone * row[f"mean_{arm}_before"] - matchable * (row[f"mean_matchable_{arm}"] or 0)
    return round(total, 9) / (everyone - matchable) + 0.0 if everyone > matchable else None


def _sum_of_unmatched(row: Row, arm: str) -> float | None:
    """In risk sets, where only the means of the treated before matching may be plain ones."""
    alone = {a: row[f"n_{a}"] - row[f"matchable_{a}"] for a in ARMS}
    if row["level"] is not None:
        return float(alone[arm])
    if not _has_plain_treated(row) or row["mean_unmatched"] is None:
        return None
    treated = row["n_treated"] * (row["mean_treated_before"] or 0)
    treated -= row["matchable_treated"] * (row["mean_matchable_treated"] or 0)
    both = row["mean_unmatched"] * sum(alone.values())
    return float(round(treated if arm == "treated" else both - treated, 9))


def _has_plain_treated(row: Row) -> bool:
    """Whether each of them has a weight of 1 when they are matched on the day alone."""
    return math.isclose(row["count_treated_before"], row["n_treated"], rel_tol=1e-12)


def _as_people(content: Content, row: Row) -> Row:
    """In risk sets, the matchable stand in for a group whose means before matching are weighted."""
    if not content.analysis.treated_on:
        return row
    return without_unmatched(content, row, ["control"] if _has_plain_treated(row) else list(ARMS))


def is_date(content: Content, row: Row) -> bool:
    """Whether the row has a date's means. Only a date with a tolerance has any."""
    return row["level"] is None and row["covariate"] in content.analysis.dated


def with_one_value(content: Content, row: Row) -> Array | None:
    """Of all patients and of the matchable in each group, if the mean and SD show two values.

    Those are 0 and another, two whole numbers in a row, or any two dates. The mean then counts
    patients.
    """
    row = _as_people(content, row)
    n, means, sds = (
        np.array([[row[name.format(arm)] or 0 for arm in ARMS] for name in names], float)
        for names in (
            ("n_{}", "matchable_{}"),
            ("mean_{}_before", "mean_matchable_{}"),
            ("sd_{}_before", "sd_matchable_{}"),
        )
    )
    days = _days_of_two(n[0], means[0], sds[0]) if is_date(content, row) else []
    for low in (0, math.floor(means[0].min()), *days):
        sums, squares = n * (means - low), (n - 1) * sds**2 + n * (means - low) ** 2
        step = squares[0].sum() / sums[0].sum() if sums[0].sum() else 0
        counts = sums / (step or 1)
        whole = np.allclose(counts, counts.round(), rtol=0, atol=1e-5)
        if step and whole and np.allclose(squares, step * sums, rtol=1e-9):
            return np.asarray(counts.round())
    return None


def _days_of_two(n: Array, means: Array, sds: Array) -> list[int]:
    """The days that could be one of only two, given each group's size, mean and SD.

    Of two values, one lies within an SD of the mean, and their distances from it multiply to the
    variance.
    """
    if not n.any():
        return []
    mean = np.average(means, weights=n)
    variance = ((n - 1) * sds**2 + n * (means - mean) ** 2).sum() / n.sum()
    reach = math.sqrt(variance)
    days = np.arange(math.floor(mean - reach), math.ceil(mean + reach) + 1)
    days = days[days != mean]
    others = mean + variance / (mean - days)
    return list(map(int, days[np.abs(others - others.round()) < 0.01]))
