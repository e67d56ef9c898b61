"""The coverage and the bias of estimates with a tolerance. benchmarks/coverage.py prints them.

The studies go through `dem.match`, many at once as its subgroups. Age is matched within two years.
The old are treated more often and have more events, so what the tolerance leaves is a bias.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

import dem_spark as dem

STUDIES_AT_ONCE = 250
YEARS = 2
_MONTHS = 24


class Scenario(NamedTuple):
    patients: int = 2000
    clusters: int = 20  # patterns of the exact covariates
    treated: float = 0.2  # the chance of a typical patient
    estimand: str = "atm"
    rounded: bool = True  # to whole years
    timed: bool = False


class Held(NamedTuple):
    coverage: float  # the share of the studies whose interval covers; one with none does not
    bias: float  # the mean error over the mean standard error, on the log scale for a ratio


SCENARIOS = {
    "plenty of controls": Scenario(),
    "scarce controls": Scenario(treated=0.75),
    "scarce controls, att": Scenario(treated=0.75, estimand="att"),
    "small clusters": Scenario(clusters=300, treated=0.4),
    "unrounded": Scenario(treated=0.4, rounded=False),
    "time outcome": Scenario(treated=0.4, timed=True),
}


def patients(scenario: Scenario, studies: int, draw: np.random.Generator) -> pd.DataFrame:
    """The therapy raises the risk of death. It has no effect on the time to a stroke."""
    n = studies * scenario.patients
    cluster, age = draw.integers(scenario.clusters, size=n), draw.normal(70, 8, n)
    age = np.rint(age).astype(int) if scenario.rounded else age
    frailty = ndtri((cluster + 0.5) / scenario.clusters)
    treated = draw.random(n) < expit(logit(scenario.treated) + 0.5 * frailty + 0.06 * (age - 70))
    burden = 0.6 * frailty + 0.06 * (age - 70)
    columns = {"study": np.arange(n) // scenario.patients, "cluster": cluster, "age": age}
    columns["therapy"] = treated.astype(int)
    if scenario.timed:
        stroke = np.ceil(draw.exponential(4 * _MONTHS * np.exp(-burden)))
        seen = np.minimum(np.ceil(draw.exponential(4 * _MONTHS, n)), _MONTHS)
        return pd.DataFrame(columns).assign(months=np.minimum(stroke, seen), stroke=stroke <= seen)
    if_not = expit(logit(0.2) + burden)
    if_treated = expit(logit(if_not) + 0.4 + 0.2 * frailty)
    death = draw.random(n) < np.where(treated, if_treated, if_not)
    return pd.DataFrame(columns).assign(death=death, if_treated=if_treated, if_not=if_not)


def estimates(scenario: Scenario, studies: int, draw: np.random.Generator) -> pd.DataFrame:
    """Each study's rows of `effects` and `rates`, with the `truth`.

    That is the effect in the study's own weighted treated. Their true risks with and without the
    therapy go in as two more outcomes, whose means give it.
    """
    outcomes: dict[str, Any] = {"death": "binary"}
    outcomes |= dict.fromkeys(("if_treated", "if_not"), "continuous")
    if scenario.timed:
        outcomes = {"stroke": {"time": "months", "at": [_MONTHS // 2]}}
    result = dem.match(
        patients(scenario, studies, draw),
        treatment="therapy",
        treated=1,
        covariates=["cluster", "age"],
        within={"age": YEARS},
        by=["study"],
        outcomes=outcomes,
        estimand=scenario.estimand,
        weights=False,
        engine="sail",
        quiet=True,
    )
    tables = [table for table in (result.effects, result.rates) if len(table)]
    result.release()
    rows = pd.concat(tables, ignore_index=True)
    rows = rows[(rows.estimand == scenario.estimand) & (rows.subgroup != "all")]
    if scenario.timed:
        return rows.assign(truth=rows.measure.str.endswith("ratio").astype(float))
    t, c = (
        rows[rows.outcome == name].set_index("subgroup").mean_treated
        for name in ("if_treated", "if_not")
    )
    truths = {"difference": t - c, "risk_ratio": t / c, "odds_ratio": np.exp(logit(t) - logit(c))}
    truth = pd.concat(truths).rename("truth")
    return rows[rows.outcome == "death"].join(truth, on=["measure", "subgroup"])


def coverage(scenario: Scenario, runs: int, seed: int = 0) -> dict[str, Held]:
    """How each measure fares."""
    draw = np.random.default_rng(seed)
    sizes = [min(STUDIES_AT_ONCE, runs - done) for done in range(0, runs, STUDIES_AT_ONCE)]
    studies = pd.concat([estimates(scenario, size, draw) for size in sizes])
    held = {}
    for measure, rows in studies.groupby("measure", sort=False):
        scale = np.log if measure.endswith("ratio") else np.positive
        covers = (rows.ci_low <= rows.truth) & (rows.truth <= rows.ci_high)
        error = scale(rows.estimate) - scale(rows.truth)
        held[measure] = Held(float(covers.mean()), float(error.mean() / rows.std_error.mean()))
    return held
