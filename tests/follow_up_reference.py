"""Follow-up time, patient by patient and from the definitions.

An influence is found here as what it is, the derivative by one patient's weight. A step along the
imaginary axis gives that to the last digit.
"""

import math

import numpy as np

STEP = 1e-30
SIZES = {"atm": min, "att": lambda a, b: a, "atc": lambda a, b: b, "ate": lambda a, b: a + b}


def incidence(time, status, weights):
    """The time and the height of each step. `status` is 0 censored, 1 the event, 2 competing."""
    free, steps = 1, []
    for moment in sorted(set(time)):
        at_risk = weights[time >= moment].sum()
        steps.append((moment, free * weights[(time == moment) & (status == 1)].sum() / at_risk))
        free *= 1 - weights[(time == moment) & (status > 0)].sum() / at_risk
    return steps


def log_hazard_ratio(treated, time, status, weights, beta=0.0, steps=30):
    for _ in range(steps):
        score = information = 0
        for moment in set(time[status == 1]):
            dying = (time == moment) & (status == 1)
            score += weights[dying & treated].sum()
            for k in range(dying.sum()):
                risk = weights * np.exp(beta * treated) * (time >= moment)
                risk = risk * (1 - dying * k / dying.sum())
                share = risk[treated].sum() / risk.sum()
                score -= weights[dying].mean() * share
                information += weights[dying].mean() * share * (1 - share)
        beta = beta + score / information
    return beta


def effects(patients, estimand, horizon, by_site=None):
    """Each measure's value and standard error, for a frame of cluster, arm, time and status."""
    sizes = patients.groupby(["cluster", "arm"]).size().unstack(fill_value=0)
    sizes = sizes[(sizes.t > 0) & (sizes.c > 0)]
    patients = patients[patients.cluster.isin(sizes.index)]
    cluster, time, status = (patients[name].to_numpy() for name in ("cluster", "time", "status"))
    treated = (patients.arm == "t").to_numpy()
    weights = np.array(
        [
            SIZES[estimand](sizes.t[own], sizes.c[own]) / sizes[arm][own] if estimand else 1.0
            for own, arm in zip(cluster, patients.arm, strict=True)
        ]
    )
    beta = log_hazard_ratio(treated, time, status, weights, steps=8)

    def values(w):
        t, c = (incidence(time[own], status[own], w[own]) for own in (treated, ~treated))
        risks = [sum(step for at, step in own if at <= horizon) for own in (t, c)]
        lost = [sum(step * (horizon - at) for at, step in own if at <= horizon) for own in (t, c)]
        ratio = log_hazard_ratio(treated, time, status, w, beta, steps=1)
        return np.array(
            [risks[0] - risks[1], np.log(risks[0] / risks[1]), lost[1] - lost[0], ratio]
        )

    slopes = {}
    for key, nudge in zip(zip(treated, time, status, strict=True), np.eye(len(time)), strict=True):
        if key not in slopes:
            slopes[key] = values(weights + 1j * STEP * nudge).imag / STEP
    z = weights[:, None] * np.array(
        [slopes[key] for key in zip(treated, time, status, strict=True)]
    )
    variance = np.zeros(4)
    for own in sizes.index:
        groups = [z[(cluster == own) & side] for side in (treated, ~treated)]
        if min(map(len, groups)) >= 2:
            variance += sum(len(group) * group.var(axis=0, ddof=1) for group in groups)
        else:
            variance += z[cluster == own].sum(axis=0) ** 2
    names = ("difference", "risk_ratio", "rmst_difference", "hazard_ratio")
    found = {
        name: {
            "estimate": math.exp(value) if name.endswith("ratio") else value,
            "std_error": math.sqrt(own),
        }
        for name, value, own in zip(names, values(weights), variance, strict=True)
    }
    for i, name in enumerate(names if by_site else ()):
        own = values(weights)[i], z[:, i], patients.site, weights, found[name]["std_error"]
        found[name] |= by_site(*own, name.endswith("ratio"))
    return found


def crude(patients, horizon, by_site=None):
    return effects(patients.assign(cluster=0), None, horizon, by_site)
