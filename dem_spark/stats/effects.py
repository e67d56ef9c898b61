"""Effects with their sampling error, which is not the variance over matchings."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from dem_spark.stats.exact import Moments
from dem_spark.stats.measure import MeanMeasure
from dem_spark.stats.shapes import Shapes, Sizes
from dem_spark.stats.sites import SiteOutcome
from dem_spark.stats.tolerance import PooledGroups, PooledSample
from dem_spark.stats.variance import StandardError, sampling_error, wald
from dem_spark.study.estimands import Estimand
from dem_spark.study.values import ARMS

# Why a figure is null, or what makes it doubtful. They stand in the column `note`.
NO_PAIRS = "there are no pairs"
NO_EVENTS = "a group has no events, so the ratios are not defined"
SMALL_ESS = "a group's effective sample size is under 100, so the interval may be too narrow"
UNEVEN = (
    "a group's effective sample size is under a quarter of its matchable patients, so the "
    "interval may be too narrow"
)
FEW_EVENTS = "a group holds fewer than 10 events, so the interval may be too narrow"
OUTSIDE_WINDOW = "the horizon lies outside the `window`, so there is no estimate"
NO_MEDIAN = "too few of a group are censored for a median follow-up"
ORDINARY = (NO_PAIRS, OUTSIDE_WINDOW, NO_MEDIAN)  # These notes give no warning of their own.

# The matched patients of a scope, and the same with an outcome.
Groups = Sizes | PooledGroups
Sample = Shapes | PooledSample


def effects(
    sample: Sample,
    measures: Sequence[MeanMeasure],
    estimand: Estimand,
    alpha: float,
    sites: SiteOutcome | None = None,
) -> list[dict[str, Any]]:
    """One row for each measure, with a list of `notes`."""
    size = sample.mass(estimand)
    if not size:
        return [{"measure": measure.name, "notes": [NO_PAIRS]} for measure in measures]
    mean = {arm: sample.weighted_sum(estimand, arm) / size for arm in ARMS}
    difference, heavy = sample.mean_difference(estimand), sample.is_heavy(estimand)
    events = {arm: (sample.total(arm), mean[arm]) for arm in ARMS if sample.binary}
    doubts = doubts_about(sample, estimand, events)
    rows = []
    for measure in measures:
        undefined = _undefined(measure, mean)
        if undefined:
            rows.append({"measure": measure.name, "notes": [undefined]})
            continue
        value, slope = _linearised(measure, mean, difference)
        plain = sample.error_of_means(estimand, slope, measure.is_ratio)
        error = sampling_error(plain, sites.of_measure(slope) if sites else None, heavy)
        notes = [*error.notes, *(doubts if error.value else ())]
        rows.append({**wald(measure, value, error, alpha), "notes": notes})
    return rows


def crude_effects(
    groups: dict[str, Moments],
    measures: Sequence[MeanMeasure],
    alpha: float,
    sites: SiteOutcome | None = None,
) -> list[dict[str, Any]]:
    """The whole cohort, compared as though it were one cluster."""
    treated, control = groups["treated"].mean, groups["control"].mean
    rows = []
    for measure in measures:
        row: dict[str, Any] = {"measure": measure.name}
        if treated is not None and control is not None:
            mean = {"treated": float(treated), "control": float(control)}
            if not _undefined(measure, mean):
                value, slope = _linearised(measure, mean, float(treated - control))
                variance = sum(
                    slope[arm] ** 2 * (group.variance or 0) / float(group.n)
                    for arm, group in groups.items()
                )
                error = sampling_error(
                    math.sqrt(variance), sites.of_measure(slope) if sites else None
                )
                enough = all(group.n >= 10 for group in groups.values())
                row = wald(measure, value, error if enough else StandardError(), alpha)
        rows.append(row)
    return rows


def _undefined(measure: MeanMeasure, mean: dict[str, float]) -> str | None:
    return next(filter(None, map(measure.undefined, sorted(mean.values()))), None)


def _linearised(
    measure: MeanMeasure, mean: dict[str, float], difference: float
) -> tuple[float, dict[str, float]]:
    """The measure, on the log scale for a ratio, and its slope in each group's mean."""
    slopes = {arm: measure.slope(mu) for arm, mu in mean.items()}
    if not measure.is_ratio:  # The clusters' own differences keep more digits than the means.
        return difference, slopes
    return measure.link(mean["treated"]) - measure.link(mean["control"]), slopes


def doubts_about(
    sizes: Groups, estimand: Estimand, events: Mapping[str, tuple[float, float]]
) -> list[str]:
    """`events` has each group's number of events and their share of its weight, if any."""
    groups = {arm: (sizes.ess(estimand, arm) or 0, sizes.patients(arm)) for arm in ARMS}
    return doubts_from(groups, events)


def doubts_from(
    groups: Mapping[str, tuple[float, float]], events: Mapping[str, tuple[float, float]]
) -> list[str]:
    """The same from each group's effective sample size and its matchable patients."""
    doubts = []
    for arm, (ess, matchable) in groups.items():
        if ess < 100:
            doubts.append(SMALL_ESS)
        if ess < matchable / 4:
            doubts.append(UNEVEN)
        if events and min(events[arm][0], ess * events[arm][1]) < 10 - 1e-9:
            doubts.append(FEW_EVENTS)
    return list(dict.fromkeys(doubts))
