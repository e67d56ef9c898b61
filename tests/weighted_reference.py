"""Weights, balance and the variance by site, patient by patient and from the definitions."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

from tests.follow_up_reference import SIZES


def weights(patients, estimand, *rounds):
    """Each of `rounds` lists the columns that the patients still alone are matched on."""
    found = pd.Series(0.0, patients.index)
    for columns in rounds:
        for _, own in patients[found == 0].groupby(columns, dropna=False):
            a, b = (own.arm == "t").sum(), (own.arm == "c").sum()
            if a and b:
                found[own.index] = SIZES[estimand](a, b) / np.where(own.arm == "t", a, b)
    return found


def balance(values, arm, weight):
    """One row of `balance`, but for its counts."""
    row = {}
    for when, own in (("before", weight * 0 + 1), ("after", weight)):
        for name, side in (("treated", "t"), ("control", "c")):
            chosen = (arm == side) & values.notna()
            x, w = values[chosen].astype(float), own[chosen]
            row[f"mean_{name}_{when}"] = np.average(x, weights=w)
            row[f"sd_{name}_{when}"] = np.sqrt(np.cov(x, aweights=w))
        treated, control = (row[f"sd_{name}_{when}"] for name in ("treated", "control"))
        row[f"variance_ratio_{when}"] = (treated / control) ** 2
        pooled = np.sqrt((row["sd_treated_before"] ** 2 + row["sd_control_before"] ** 2) / 2)
        row[f"smd_{when}"] = (row[f"mean_treated_{when}"] - row[f"mean_control_{when}"]) / pooled
    return row


def influences(y, arm, weight, measure):
    """The measure, on the log scale for a ratio, and each patient's z."""
    link, slope = {
        "difference": (lambda mean: mean, lambda mean: 1),
        "risk_ratio": (np.log, lambda mean: 1 / mean),
        "odds_ratio": (lambda mean: np.log(mean / (1 - mean)), lambda mean: 1 / mean / (1 - mean)),
    }[measure]
    value, z = 0, weight * 0
    for side, sign in (("t", 1), ("c", -1)):
        w = weight * (arm == side)
        mean = np.average(y, weights=w)
        value, z = value + sign * link(mean), z + sign * slope(mean) * w * (y - mean) / w.sum()
    return value, z


def with_sites(value, z, site, weight, plain, is_ratio):
    """`plain` is the standard error without sites."""
    sums = pd.DataFrame({"z": z, "w": weight}).groupby(np.asarray(site)).sum().query("w > 0")
    error = max(np.sqrt(len(sums) / (len(sums) - 1) * (sums.z**2).sum()), plain)
    t = stats.t(sums.w.sum() ** 2 / (sums.w**2).sum() - 1)
    # Older SciPy gives t.ppf to 8 digits only.
    low = value - optimize.brentq(lambda x: t.sf(x) - 0.025, 1, 20, xtol=1e-14) * error
    return {
        "std_error": error,
        "p_value": 2 * t.sf(abs(value) / error),
        "ci_low": np.exp(low) if is_ratio else low,
    }
