"""The hazard ratio within clusters: Cox's model with a stratum for each, and Efron's ties."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

from dem_spark.stats.conditional import Fit, conditional_row
from dem_spark.stats.effects import NO_PAIRS
from dem_spark.stats.measure import Measure
from dem_spark.stats.newton import maximum
from dem_spark.stats.schemas import Row
from dem_spark.stats.scope import Scope
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import RiskSets

STRATIFIED_HAZARD_RATIO = Measure("hazard_ratio", "Stratified hazard ratio", is_ratio=True)

NO_EVENT_BESIDE_THE_OTHER = (
    "a group has no event while the other is still at risk in the same cluster, so the hazard "
    "ratio is not defined"
)

# Chebyshev's nodes, between the edges of a bin at -1 and 1.
_NODES = np.cos(np.pi * (np.arange(RiskSets.POWERS) + 0.5) / RiskSets.POWERS)
_POWERS = np.vander(_NODES, increasing=True).T


def hazard_ratio(risk_sets: RiskSets, scope: Scope) -> Row:
    fit = _fit(risk_sets.of_scope(scope.number)) if scope.matching["pairs"] else NO_PAIRS
    return conditional_row(STRATIFIED_HAZARD_RATIO, fit, scope.analysis)


def _fit(bins: pd.DataFrame) -> Fit | str:
    moments = [
        bins[[f"{arm}{power}" for power in range(RiskSets.POWERS)]].to_numpy(float) for arm in ARMS
    ]
    if not all(group[:, 0].any() for group in moments):
        return NO_EVENT_BESIDE_THE_OTHER
    # Events at the nodes, in such numbers that they have the bin's moments, stand for its own.
    treated, control = (np.linalg.solve(_POWERS, group.T).T for group in moments)
    u = (bins["bin"].to_numpy(float)[:, None] + _NODES / 2) * RiskSets.WIDTH

    def derivatives(beta: float) -> tuple[float, float]:
        p, q = expit(beta + u), expit(-beta - u)
        return np.sum(treated * q - control * p), np.sum((treated + control) * p * q)

    beta = maximum(derivatives)
    return Fit(beta, 1 / derivatives(beta)[1])
