"""The conditional likelihood of an exposure's levels, which are fitted together.

Given a cluster's number of cases a, its cases k by level have P ∝ Π C(n, k) exp(βk). That is the
law of independent binomials with the log odds β + shift, given that they add up to a, whatever the
shift. It is chosen to make a their mean. The condition is then a Fourier sum whose terms fall off
so fast that a cluster of billions needs no more of them than one of a hundred.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from dem_spark.stats.shapes import Array

_STEPS_AT_MOST = 200
_LONGEST_STEP = 2.0
# A sum with more terms than this has only ones below exp(-45) left.
_TERMS_AT_MOST = 32
_CELLS_AT_ONCE = 500_000


class LevelFit(NamedTuple):
    log_ratios: Array  # against the reference, which has 0
    variances: Array


def fit_levels(clusters: Array, cases: Array, controls: Array, reference: int) -> LevelFit | None:
    """Row i stands for `clusters[i]` clusters, and each column for a level.

    Every row has a case and a control, and there must be a maximum. None means that doubles
    cannot tell where it is.
    """
    likelihood = _Likelihood(clusters, cases, controls)
    beta = np.zeros(cases.shape[1])
    score, information = likelihood.derivatives(beta)
    for _ in range(_STEPS_AT_MOST):
        step = _inverse(information) @ score
        if not np.isfinite(step).all():
            return None
        is_last = score @ step < 1e-14
        step /= max(1, np.ptp(step) / _LONGEST_STEP)
        slope = score @ step
        score, information = likelihood.derivatives(beta + step)
        while not is_last and score @ step < -slope / 2 and np.ptp(step) > 1e-12:
            step, slope = step / 2, slope / 2
            score, information = likelihood.derivatives(beta + step)
        beta = beta + step
        if is_last:
            inverse = _inverse(information)
            variances = np.diag(inverse) - 2 * inverse[reference] + inverse[reference, reference]
            log_ratios = beta - beta[reference]
            return LevelFit(np.where(np.abs(log_ratios) > 1e-15, log_ratios, 0), variances)
    return None


def _inverse(information: Array) -> Array:
    """The best known level is held fixed, since a rare one in its place would cost digits."""
    free = np.arange(len(information)) != np.argmax(np.diag(information))
    inverse = np.zeros_like(information)
    try:
        inverse[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
    except np.linalg.LinAlgError:
        inverse[:] = np.nan
    return inverse


class _Likelihood:
    """Clusters with the same margins are taken together, in an order that no engine changes."""

    def __init__(self, clusters: Array, cases: Array, controls: Array) -> None:
        larger = np.maximum(cases.sum(axis=1), controls.sum(axis=1))
        table = np.column_stack([larger, cases.sum(axis=1), cases + controls])
        margins, owner = np.unique(table, axis=0, return_inverse=True)
        owner = owner.reshape(-1)
        self._cases, patients = margins[:, 1], margins[:, 2:]
        self._clusters = np.bincount(owner, clusters)
        observed = np.column_stack([np.bincount(owner, clusters * k) for k in cases.T])
        # A small set has few of the levels, so each row lists those that it has first.
        width = (patients > 0).sum(axis=1).max()
        self._levels = np.argsort(patients == 0, axis=1, kind="stable")[:, :width]
        self._patients, self._observed = (
            np.take_along_axis(table, self._levels, axis=1) for table in (patients, observed)
        )

    def derivatives(self, beta: Array) -> tuple[Array, Array]:
        """The score and the information."""
        size = max(1, _CELLS_AT_ONCE // (_TERMS_AT_MOST * self._levels.shape[1]))
        starts = range(0, len(self._cases), size)
        scores, informations = zip(
            *(self._of_rows(slice(start, start + size), beta) for start in starts), strict=True
        )
        return np.sum(scores, axis=0), np.sum(informations, axis=0)

    def _of_rows(self, rows: slice, beta: Array) -> tuple[Array, Array]:
        n, a, clusters = self._patients[rows], self._cases[rows], self._clusters[rows]
        levels, size = self._levels[rows], len(beta)
        log_odds = beta[levels] + _shift(n, a, beta[levels])[:, None]
        # Where cases are the majority, the controls are counted, so that no digits cancel.
        sign, p = np.where(log_odds > 0, -1.0, 1.0), expit(-np.abs(log_odds))
        base, spread = n * (sign < 0), n * p * (1 - p)
        angles, counted = _angles(spread.sum(axis=1), np.maximum(a, n.sum(axis=1) - a))

        # From here on the axes are the rows, the terms and the levels.
        sine, fall = np.sin(angles)[..., None], 2 * np.sin(angles / 2)[..., None] ** 2
        moved = 1j * sign[:, None] * sine - fall
        factor = 1 + p[:, None] * moved
        log_size = np.log1p(-2 * fall * (p * (1 - p))[:, None]) / 2
        exponent = ((log_size + 1j * np.angle(factor)) * n[:, None]).sum(axis=2)
        weights = counted * np.exp(exponent - 1j * angles * (a - base.sum(axis=1))[:, None])
        weights = (weights / weights.real.sum(axis=1, keepdims=True))[..., None]
        offsets = (sign * spread)[:, None] * moved / factor
        mean = (weights * offsets).real.sum(axis=1)
        variance = (weights * (1 + moved) / factor**2).real.sum(axis=1) * spread

        covariance = ((weights * offsets).swapaxes(1, 2) @ offsets).real
        covariance += variance[:, None] * np.eye(n.shape[1]) - mean[:, None] * mean[..., None]
        excess = self._observed[rows] - clusters[:, None] * base
        score = excess - clusters[:, None] * (sign * n * p + mean)
        # A row's terms add up to 0. Its largest level has the fewest digits, so it takes the rest.
        largest = np.arange(n.shape[1]) == spread.argmax(axis=1)[:, None]
        score = _with_the_rest(score, largest, 1)
        covariance = _with_the_rest(covariance, largest[..., None], 1)
        covariance = _with_the_rest(covariance, largest[:, None], 2)
        cells = (levels[:, None] + size * levels[..., None]).ravel()
        information = np.bincount(cells, (clusters[:, None, None] * covariance).ravel(), size**2)
        return np.bincount(levels.ravel(), score.ravel(), size), information.reshape(size, size)


def _with_the_rest(terms: Array, chosen: Array, axis: int) -> Array:
    return np.where(chosen, -np.where(chosen, 0, terms).sum(axis=axis, keepdims=True), terms)


def _shift(n: Array, a: Array, beta: Array) -> Array:
    """For each row, what to add to its β for about `a` cases to be expected."""
    overall = np.log(a / (n.sum(axis=1) - a))
    low, high = overall - beta.max(axis=1), overall - beta.min(axis=1)
    shift = overall - (n * beta).sum(axis=1) / n.sum(axis=1)
    for _ in range(_STEPS_AT_MOST):
        p = expit(beta + shift[:, None])
        excess, variance = (n * p).sum(axis=1) - a, (n * p * (1 - p)).sum(axis=1)
        is_off = np.abs(excess) > 0.01 * (1 + np.sqrt(variance))
        if not is_off.any():
            break
        low, high = np.where(excess < 0, shift, low), np.where(excess > 0, shift, high)
        newton = shift - excess / np.maximum(variance, 1e-100)
        is_safe = (low < newton) & (newton < high) & (np.abs(newton - shift) < _LONGEST_STEP)
        shift = np.where(is_off, np.where(is_safe, newton, (low + high) / 2), shift)
    return np.asarray(shift)


def _angles(variance: Array, larger: Array) -> tuple[Array, Array]:
    """Each row's points on the upper half of the circle, and how often each counts.

    With N points, the sum also takes in the totals a ± N. Those cannot occur if N is above the
    larger group's size, and by Bernstein's bound have a chance under exp(-40) if it is `reach`.
    """
    reach = 15 + np.sqrt(180 + 82 * variance)
    half = np.ceil(np.minimum(larger, reach) / 2)[:, None]
    terms = np.arange(min(int(half.max()) + 1, _TERMS_AT_MOST))
    counted = np.where(terms > 0, 2.0, 1.0) * (terms <= half)
    return math.tau * np.minimum(terms, half) / (2 * half + 1), counted
