"""A weighted Cox model on the treatment alone, with Efron's ties as R's `coxph` weights them.

Arrays of three axes go by the group, the way of leaving (`ENDS`) and the time.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from dem_spark.outcomes.time.curves import still_there
from dem_spark.stats.newton import maximum
from dem_spark.stats.shapes import Array
from dem_spark.study.layout import EVENT

_NODES = 12


def log_hazard_ratio(weights: Array, ties: Array) -> tuple[float, Array] | None:
    """With each patient's influence, R's `dfbeta`. None where the likelihood has no maximum.

    `ties` has the number of events at each time.
    """
    at_risk = np.array([still_there(group.sum(axis=0)) for group in weights])
    events = weights[:, EVENT]
    if not all((events[group] * at_risk[1 - group]).any() for group in (0, 1)):
        return None
    # Of d tied events, Efron takes 1/d, 2/d, ... d/d to be still at risk: one entry for each.
    places = np.flatnonzero(ties)
    rules = [_fractions(int(count)) for count in ties[places]]
    time = np.repeat(places, [len(left) for left, _ in rules])
    left, part = (np.concatenate(column) for column in zip(*rules, strict=True))
    others = np.append(at_risk[:, 1:], [[0], [0]], axis=1) + np.delete(weights, EVENT, 1).sum(1)
    exposed = others[:, time] + left * events[:, time]
    beta = _maximum(exposed, part * events[:, time])

    score = np.array([[math.exp(beta)], [1]])
    total = (score * exposed).sum(axis=0)
    treated, control = score * exposed / total
    mass = part * events.sum(axis=0)[time]
    influence = np.zeros(weights.shape)

    def by_time(terms: Array) -> Array:
        return np.bincount(time, terms, len(ties))

    for group, residual in enumerate((control, -treated)):
        expected = score[group] * residual * mass / total
        influence[group] = -np.cumsum(by_time(expected))
        influence[group, EVENT] += by_time(part * residual + (1 - left) * expected)
    return beta, influence / np.sum(mass * treated * control)


def _maximum(exposed: Array, events: Array) -> float:
    def derivatives(beta: float) -> tuple[float, float]:
        scored = np.array([[math.exp(beta)], [1]]) * exposed
        treated, control = scored / scored.sum(axis=0)
        slope = np.sum(events[0] * control - events[1] * treated)
        return slope, np.sum(events.sum(axis=0) * treated * control)

    return maximum(derivatives)


@lru_cache(1 << 14)
def _fractions(ties: int) -> tuple[Array, Array]:
    """Points and weights that give a smooth function's mean over 1/d, 2/d, ... d/d.

    A registry can have millions of ties, and `count` billions. The functions here have their
    poles at or below 0, so on each stretch from j to 2j a Gauss rule is exact to the last bit.
    """
    starts = [1, *(16 << i for i in range(64) if 16 << i <= ties), ties + 1]
    stretches = [(start, *gauss_rule(end - start)) for start, end in pairwise(starts)]
    points = np.concatenate([start + offsets for start, offsets, _ in stretches])
    return points / ties, np.concatenate([counts for _, _, counts in stretches]) / ties


@lru_cache(1 << 14)
def gauss_rule(length: int) -> tuple[Array, Array]:
    """For a sum over 0 to length - 1, by the discrete Chebyshev polynomials' recurrence."""
    if length <= 16:
        return np.arange(length, dtype=float), np.ones(length)
    k = np.arange(1.0, _NODES)
    beside = k / 2 * np.sqrt((float(length) ** 2 - k * k) / (4 * k * k - 1))
    points, vectors = np.linalg.eigh(np.diag(beside, -1))
    return points + (length - 1) / 2, length * vectors[0] ** 2
