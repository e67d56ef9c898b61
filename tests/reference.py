"""The specification, slow and plain: every matching is listed, and fractions are exact."""

from collections import Counter, defaultdict
from fractions import Fraction
from itertools import combinations, product
from math import sqrt
from statistics import mean, variance

from scipy.stats import chi2_contingency


def clusters(patients, key):
    """The matched clusters, each as its treated and its control patients."""
    found = defaultdict(lambda: ([], []))
    for patient in patients:
        found[key(patient)][patient["arm"] == "c"].append(patient)
    return [pair for pair in found.values() if all(pair)]


def values(matched, outcome):
    return [tuple([outcome(patient) for patient in group] for group in pair) for pair in matched]


def every_matching(groups):
    """How many matchings give each (treated total, control total)."""
    choices = []
    for treated, control in groups:
        m = min(len(treated), len(control))
        subsets = product(combinations(treated, m), combinations(control, m))
        choices.append([(sum(map(Fraction, t)), sum(map(Fraction, c))) for t, c in subsets])
    return Counter(
        (sum(t for t, _ in matching), sum(c for _, c in matching)) for matching in product(*choices)
    )


def over_matchings(groups):
    matchings = every_matching(groups)
    count = matchings.total()
    figures = {"pairs": sum(min(map(len, pair)) for pair in groups), "matchings": count}
    for side, arm in enumerate(("treated", "control")):
        chance = Counter()
        for totals, times in matchings.items():
            chance[totals[side]] += Fraction(times, count)
        expected = sum(x * p for x, p in chance.items())
        figures |= {
            f"expected_{arm}": expected,
            f"variance_{arm}": sum((x - expected) ** 2 * p for x, p in chance.items()),
            f"min_{arm}": min(chance),
            f"max_{arm}": max(chance),
            f"distribution_{arm}": dict(chance),
        }
    return figures


def significant_shares(groups, alpha):
    matchings = every_matching(groups)
    pairs = sum(min(map(len, pair)) for pair in groups)
    higher = lower = 0
    for (x, y), times in matchings.items():
        table = [[int(x), pairs - int(x)], [int(y), pairs - int(y)]]
        if x != y and chi2_contingency(table, correction=False)[1] < alpha:
            higher, lower = higher + times * (x > y), lower + times * (x < y)
    return higher / matchings.total(), lower / matchings.total()


def difference(groups, estimand="atm"):
    """The estimate and its standard error, cluster by cluster."""
    size = {"atm": min, "att": lambda a, b: a, "atc": lambda a, b: b, "ate": lambda a, b: a + b}
    groups = [tuple(list(map(Fraction, group)) for group in pair) for pair in groups]
    h = [size[estimand](len(t), len(c)) for t, c in groups]
    gaps = [mean(t) - mean(c) for t, c in groups]
    estimate = sum(w * gap for w, gap in zip(h, gaps, strict=True)) / sum(h)
    spread = [
        variance(t) / len(t) + variance(c) / len(c)
        if min(len(t), len(c)) > 1
        else (gap - estimate) ** 2
        for (t, c), gap in zip(groups, gaps, strict=True)
    ]
    return estimate, sqrt(sum(w * w * v for w, v in zip(h, spread, strict=True))) / sum(h)


def relaxed(patients, keys):
    """For each round's key, the clusters that it matches among the patients still alone."""
    rounds = []
    for key in keys:
        rounds.append(clusters(patients, key))
        taken = {p["id"] for pair in rounds[-1] for group in pair for p in group}
        patients = [p for p in patients if p["id"] not in taken]
    return rounds
