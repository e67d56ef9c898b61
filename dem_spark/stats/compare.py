"""The paper's Table 1: single matchings, the extremes and a bootstrap, beside DeM."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from dem_spark.stats.summary import chi2_test
from dem_spark.study.values import ARMS


def comparison(
    summary: pd.DataFrame, distribution: pd.DataFrame, draws: int, bootstrap: int, seed: int
) -> pd.DataFrame:
    """Takes one subgroup's rows. A random matching is a draw from the exact distribution."""
    generator = np.random.Generator(np.random.PCG64(seed))
    rows = []
    for figures in summary.to_dict("records"):
        level = distribution.level
        counted = distribution[
            (distribution.outcome == figures["outcome"])
            & (level.isna() if pd.isna(figures["level"]) else level == figures["level"])
        ]
        pairs = figures["pairs"]
        for matching, x, y in _matchings(figures, counted, draws, bootstrap, generator):
            chi2, p = chi2_test(x, y, pairs)
            rows.append(
                {
                    **{name: figures[name] for name in ("subgroup", "outcome", "level")},
                    "matching": matching,
                    "pairs": pairs,
                    "events_treated": float(x),
                    "events_control": float(y),
                    "risk_treated": x / pairs,
                    "risk_control": y / pairs,
                    "chi2": chi2,
                    "p_chi2": p,
                }
            )
    return pd.DataFrame(rows).astype({"chi2": float, "p_chi2": float})


def _matchings(
    figures: dict[Any, Any],
    distribution: pd.DataFrame,
    draws: int,
    bootstrap: int,
    generator: np.random.Generator,
) -> Iterator[tuple[str, float, float]]:
    def sample(size: int) -> list[Any]:
        counts = []
        for arm in ARMS:
            counted = distribution[distribution.arm == arm]
            bounds = counted.probability.to_numpy().cumsum()
            chosen = np.searchsorted(bounds, generator.random(size) * bounds[-1], side="right")
            counts.append(counted.events.to_numpy()[np.minimum(chosen, len(counted) - 1)])
        return counts

    for number, (x, y) in enumerate(zip(*sample(draws), strict=True), 1):
        yield f"random {number}", x, y
    for t, c in product(("min", "max"), repeat=2):
        name = f"extreme: {t} treated, {c} control"
        yield name, figures[f"{t}_treated"], figures[f"{c}_control"]
    if bootstrap:
        x, y = sample(bootstrap)
        yield "bootstrap mean", x.mean(), y.mean()
    yield "DeM", figures["expected_treated"], figures["expected_control"]
