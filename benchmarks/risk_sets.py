"""The coverage of the intervals for risk sets. benchmarks/coverage.py prints it.

The studies go through `dem.match`, many at once as its subgroups.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

import dem_spark as dem
from benchmarks.campaign import Campaign, people

NO_EFFECT = {
    "difference": 0,
    "risk_ratio": 1,
    "rmst_difference": 0,
    "hazard_ratio": 1,
    "rate_ratio": 1,
}
MEASURES = list(NO_EFFECT)
STUDIES_AT_ONCE = 200
TARGET, CONSERVATIVE = 0.94, 0.96

_PLAIN = Campaign(2000, 40, days=30, uptake=0.6, event=0.2, competing=0, ratio=0.5)
SCENARIOS = {
    "effective": _PLAIN,
    "useless": _PLAIN._replace(ratio=1),
    "scarce controls": _PLAIN._replace(clusters=100, days=12, uptake=0.95, event=0.4),
    "competing": _PLAIN._replace(competing=0.3),
    "common event": _PLAIN._replace(people=1000, event=1),
    "small clusters": _PLAIN._replace(clusters=600),
}
UNEVEN = "scarce controls", "att"


def estimates(
    campaign: Campaign, studies: int, estimand: str, draw: np.random.Generator
) -> pd.DataFrame:
    """The rows of `effects` and `rates`, with the horizon at half the campaign's length."""
    drawn = people(campaign._replace(people=studies * campaign.people), draw)
    outcome = {"date": "infected", "until": "last_seen", "at": [campaign.days // 2]}
    result = dem.match(
        drawn.assign(study=drawn.index // campaign.people),
        treated_on="vaccinated",
        covariates=["cluster"],
        by=["study"],
        outcomes={"infection": outcome | ({"competing": "died"} if campaign.competing else {})},
        estimand=estimand,
        weights=False,
        engine="sail",
        quiet=True,
    )
    rows = pd.concat([result.effects, result.rates], ignore_index=True)
    result.release()
    return rows[rows.estimand == estimand]


def coverage(campaign: Campaign, runs: int, estimand: str, seed: int = 0) -> dict[str, float]:
    """For each measure, the share of the studies whose interval covers. One with none does not.

    The truth of a useless treatment is no effect. Any other is what the estimate tends to, which
    is taken from all the studies together.
    """
    draw = np.random.default_rng(seed)
    sizes = [min(STUDIES_AT_ONCE, runs - done) for done in range(0, runs, STUDIES_AT_ONCE)]
    rows = pd.concat([estimates(campaign, size, estimand, draw) for size in sizes])
    shares = {}
    for measure in MEASURES:
        pooled = rows[(rows.measure == measure) & (rows.subgroup == "all")]
        single = rows[(rows.measure == measure) & (rows.subgroup != "all")]
        limit = np.average(pooled.estimate, weights=sizes)
        truth = NO_EFFECT[measure] if campaign.ratio == 1 else limit
        shares[measure] = float(((single.ci_low <= truth) & (truth <= single.ci_high)).mean())
    return shares


def judged(share: float) -> str:
    verdict = " (MISSED)" if share < TARGET else " (over 96)" if share > CONSERVATIVE else ""
    return f"{100 * share:.1f}{verdict}"
