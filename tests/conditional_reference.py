"""The estimates within clusters, from their definitions. Each gives a ratio and its log's error."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, softmax


def _fit(derivatives):
    beta = brentq(lambda beta: derivatives(beta)[0], -30, 30, xtol=1e-14)
    return math.exp(beta), derivatives(beta)[1] ** -0.5


def odds_ratio(tables):
    """A table is a, b and the events among each. Every possible count of events is listed."""
    listed = []
    for a, b, x, y in tables:
        k = x + y
        counts = np.arange(max(0, k - b), min(a, k) + 1.0)
        i = counts[:-1]
        steps = np.log((a - i) * (k - i) / ((i + 1) * (b - k + i + 1)), dtype=np.longdouble)
        listed.append((counts - x, np.append(0, np.cumsum(steps))))

    def derivatives(beta):
        score = information = 0
        for excess, log_ways in listed:
            chances = softmax(log_ways + beta * excess)
            mean = chances @ excess
            score, information = score - mean, information + chances @ (excess - mean) ** 2
        return float(score), float(information)

    return _fit(derivatives)


def mh_odds_ratio(tables):
    a, b, x, y = np.array(tables, float).T
    n = a + b
    r, s, p = x * (b - y) / n, (a - x) * y / n, (x + b - y) / n
    variance = p @ r / (2 * r.sum() ** 2) + (1 - p) @ s / (2 * s.sum() ** 2)
    variance += (p @ s + (1 - p) @ r) / (2 * r.sum() * s.sum())
    return r.sum() / s.sum(), math.sqrt(variance)


def tables_of(patients, event):
    """For a frame with `cluster` and `arm`."""
    groups = event.groupby([patients.cluster, patients.arm]).agg(["size", "sum"])
    return groups.unstack().dropna().iloc[:, [1, 0, 3, 2]].astype(int).to_numpy().tolist()


def hazard_ratio(patients):
    """For a frame of cluster, arm, time, event and n, the patients for whom a row stands."""
    treated_events, log_odds = 0, []
    for _, own in patients.groupby("cluster"):
        groups = np.array([own.n * (own.arm == arm) for arm in "tc"])
        time, event = own.time.to_numpy(), own.event.to_numpy()
        for moment in set(time[event]):
            at_risk, dying = groups @ (time >= moment), groups @ (event & (time == moment))
            if at_risk.all():
                gone = np.arange(dying.sum()) / dying.sum()
                t, c = at_risk[:, None] - dying[:, None] * gone
                treated_events += dying[0]
                log_odds.append(np.log(t / c))
    log_odds = np.concatenate(log_odds)

    def derivatives(beta):
        p = expit(beta + log_odds)
        return treated_events - p.sum(), (p * (1 - p)).sum()

    return _fit(derivatives)
