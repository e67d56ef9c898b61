"""Whether censoring undoes the matching. See docs/method.md.

A curve hands the weight of a censored patient on to those of the group who stay. If who is
censored depends on a covariate, and differently in the two groups, these handed-on weights no
longer balance it. That matters as far as the covariate goes with the event.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from dem_spark.checks import follow_up, risk_sets
from dem_spark.checks.diagnostic import Diagnostic, Place
from dem_spark.outcomes.time.contrasts import Comparison
from dem_spark.outcomes.time.curves import share
from dem_spark.stats.shapes import Array
from dem_spark.study.definition import Analysis
from dem_spark.study.layout import CENSORED, ENDS, EVENT
from dem_spark.study.times import Window
from dem_spark.totals.tallies import EventTable

if TYPE_CHECKING:
    from dem_spark.outcomes.time.base import FollowUpOutcome

# benchmarks/censoring.py shows what these thresholds catch, and their false alarms.
_CLEAR = 4.0  # in standard errors
_BIAS = math.log(1.05)
_FEWEST = 20  # events, and patients censored before the last of them
_CUTS = np.arange(1, 6) / 6


class Terms(NamedTuple):
    """What one patient adds, or a set of them. A patient's v is the factor on their weight w."""

    kept: Array  # w v
    gap: Array  # w (v - 1), with a minus for a control
    observed: Array  # w, for an event
    expected: Array  # w times the group's cumulative hazard
    gap_noise: Array  # the square of `gap`
    event_noise: Array  # the square of `observed` - `expected`


SQUARED = ("gap_noise", "event_noise")  # These go with w², and the others with w.
# In risk sets, the `LINEAR` terms are first added up over a person's appearances.
LINEAR = ("kept", "gap", "observed", "expected")
BY_PERSON = {name: name for name in LINEAR} | {
    "gap_noise": "gap * gap",
    "event_noise": "(observed - expected) * (observed - expected)",
}

# From the terms by `time` and `ending` at a weight of 1, to their sums by `covariate` and value.
ByValue = Callable[[pd.DataFrame, Sequence[str]], pd.DataFrame]


def censoring_warnings(
    events: EventTable, outcome: FollowUpOutcome, analysis: Analysis, by_value: ByValue
) -> Iterator[Diagnostic]:
    """Only the whole study is looked at."""
    matched = events.table[events.table["round"] >= 0]
    if analysis.keys and (table := terms(matched, outcome.window)) is not None:
        yield from warnings_from(by_value(table, SQUARED), outcome, analysis)


def warnings_from(
    sums: pd.DataFrame, outcome: FollowUpOutcome, analysis: Analysis
) -> Iterator[Diagnostic]:
    """`sums` are those of the `Terms`, by `covariate` and value."""
    biases = {analysis.keys[i]: _bias(values) for i, values in sums.groupby("covariate")}
    check = follow_up.CENSORING_UNDOES_MATCHING
    if analysis.treated_on:
        check = risk_sets.DRIFTING_APART if analysis.censor_pairs else risk_sets.PAIRS_NOT_CENSORED
    places = [Place("all", outcome.name, None, time) for time in (*outcome.at, None)]
    for direction, sign in (("high", 1), ("low", -1)):
        if columns := [name for name, bias in biases.items() if sign * bias > _BIAS]:
            yield check(outcome.name, places=places, columns=columns, direction=direction)


def terms(matched: pd.DataFrame, window: Window) -> pd.DataFrame | None:
    """None if there are too few events, or too few are censored, for anything to show."""
    if matched.patients[matched.ending % len(ENDS) == CENSORED].sum() < _FEWEST:
        return None
    groups = Comparison({name: matched[name].to_numpy() for name in matched}, Window())
    after, up_to = window.bounds
    inside = (groups.times > after) & (groups.times <= up_to)
    at_risk = np.array([curve.at_risk for curve in groups.curves])
    events = groups.weights[:, EVENT] * inside
    # What each time tells of the hazard ratio.
    worth = events.sum(axis=0) * share(at_risk, at_risk.sum(axis=0)).prod(axis=0)
    if groups.patients[:, EVENT, worth > 0].sum() < _FEWEST:
        return None
    if groups.patients[:, CENSORED, : np.flatnonzero(worth)[-1]].sum() < _FEWEST:
        return None
    v = np.array([_handed_on(*group, worth) for group in zip(groups.weights, at_risk, strict=True)])
    gap, observed, expected = (v - 1) * [[[1]], [[-1]]], np.zeros_like(v), np.zeros_like(v)
    observed[:, EVENT] = inside
    expected += np.cumsum(share(events, at_risk), axis=1)[:, None]
    each = Terms(v, gap, observed, expected, gap**2, (observed - expected) ** 2)
    table = matched[["time", "ending"]].astype({"ending": np.int32})
    table = table.assign(**{name: groups.by_row(term) for name, term in each._asdict().items()})
    return table.drop_duplicates(["time", "ending"])


def _handed_on(weights: Array, at_risk: Array, worth: Array) -> Array:
    """v, by `ENDS` and time: its mean over the times, each of which counts by its `worth`.

    At one time v is 0 for those censored before. For the others it is one over the chance not to
    have been censored by then, or by their event.
    """
    staying = np.append(at_risk[1:], 0)
    growth = np.where(staying > 0, 1 + share(weights[CENSORED], staying), 1)
    factor, worth = np.append(1, np.cumprod(growth)[:-1]), worth / worth.sum()
    so_far = np.cumsum(worth * factor)
    v = np.tile(so_far + (1 - np.cumsum(worth)) * factor, (len(ENDS), 1))
    v[CENSORED] = so_far
    return v


def _bias(values: pd.DataFrame) -> float:
    """The log of the hazard ratio that one covariate's clearest imbalance would give by itself."""
    sums = values[list(Terms._fields)].to_numpy(float)
    whole = sums.sum(axis=0)
    sets = np.concatenate([sums, _lower_parts(values.number.to_numpy(float), sums)])
    one, rest, everyone = Terms(*sets.T), Terms(*(whole - sets).T), Terms(*whole)
    # A set that holds everyone, or nobody, gives NaN, which passes no test.
    with np.errstate(divide="ignore", invalid="ignore"):
        p, q = one.kept / everyone.kept, one.expected / everyone.expected
        gap = one.gap - p * everyone.gap
        clear = gap**2 > _CLEAR**2 * ((1 - p) ** 2 * one.gap_noise + p**2 * rest.gap_noise)
        excess = one.observed - q * everyone.observed
        noise = (1 - q) ** 2 * one.event_noise + q**2 * rest.event_noise
        clear &= (excess**2 > _CLEAR**2 * noise) & (p > 1e-9) & (p < 1 - 1e-9)
        shares = np.clip(p + np.array([[1], [-1]]) * gap / everyone.kept, 0, 1)
        treated, control = (
            shares * one.observed / one.expected + (1 - shares) * rest.observed / rest.expected
        )
        bias = np.log(treated / control)
    return float(max(bias[clear & ~np.isnan(bias)], key=abs, default=0))


def _lower_parts(numbers: Array, sums: Array) -> Array:
    """The sums over the lowest sixth of a number's values, the lowest third, and so on."""
    order = np.argsort(numbers)[: np.count_nonzero(~np.isnan(numbers))]
    if len(order) < 3:
        return sums[:0]
    running = np.cumsum(sums[order], axis=0)
    kept = Terms(*running.T).kept
    return np.asarray(running[np.searchsorted(kept, _CUTS * kept[-1])])
