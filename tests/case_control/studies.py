"""Case-control data that fit on the screen, and their likelihood by plain enumeration."""

import itertools
import re

import numpy as np
import pandas as pd

import dem_spark as dem

OF_COHORTS = re.compile(r"\b(risks?|treat\w*|therap\w*|outcomes?|events?)\b", re.IGNORECASE)


def sets(kinds, **columns):
    """{"a|bc": 3} is three sets, each with a case at level a and controls at b and c."""
    members = [kind.split("|") for kind, count in kinds.items() for _ in range(count)]
    rows = [
        (number, case, level)
        for number, groups in enumerate(members, 1)
        for case, levels in zip((1, 0), groups, strict=True)
        for level in levels
    ]
    return pd.DataFrame(rows, columns=["set", "ill", "x"]).assign(**columns)


def analyse(spark, patients, **settings):
    usual = {"case": "ill", "covariates": ["set"], "exposures": {"x": "categorical"}}
    return dem.match(patients, spark=spark, **usual | settings)


def ratios(result, measure="odds_ratio", subgroup="all", exposure="x"):
    table = result.conditional
    chosen = (table.measure == measure) & (table.subgroup == subgroup) & (table.outcome == exposure)
    return table[chosen].set_index("level")


def enumerated_fit(clusters, levels):
    """The odds ratios against the first level, and the standard errors of their logs.

    A cluster is its cases' levels and its controls'. Every choice of its cases is listed.
    """

    def counts(patients):
        return [patients.count(level) for level in levels[1:]]

    choices = [
        np.array([counts(some) for some in itertools.combinations([*cases, *controls], len(cases))])
        for cases, controls in clusters
    ]
    observed = np.sum([counts(list(cases)) for cases, _ in clusters], axis=0)
    beta = np.zeros(len(levels) - 1)
    for _ in range(25):
        score, information = observed.astype(float), 0
        for table in choices:
            chances = np.exp(table @ beta) / np.exp(table @ beta).sum()
            mean = chances @ table
            score -= mean
            information += (chances * (table - mean).T) @ (table - mean)
        beta += np.linalg.solve(information, score)
    return np.exp(beta), np.sqrt(np.diag(np.linalg.inv(information)))
