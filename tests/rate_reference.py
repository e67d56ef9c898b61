"""Rates and their standard errors, patient by patient, as docs/method.md writes them."""

import math
import statistics
from collections import defaultdict

SIZES = {"atm": min, "att": lambda a, b: a, "atc": lambda a, b: b, "ate": lambda a, b: a + b}


def rates(patients, estimand):
    """Each patient has a `cluster`, an `arm` t or c, a count `y`, a time `t` and a `site`."""
    clusters = defaultdict(lambda: {"t": [], "c": []})
    for patient in patients:
        clusters[0 if estimand == "crude" else patient["cluster"]][patient["arm"]].append(patient)
    matched = [groups for groups in clusters.values() if all(groups.values())]
    weighted = []
    for number, groups in enumerate(matched):
        for group in groups.values():
            h = len(group) if estimand == "crude" else SIZES[estimand](*map(len, groups.values()))
            weighted += [patient | {"w": h / len(group), "set": number} for patient in group]
    events, time = (
        {arm: math.fsum(p["w"] * p[what] for p in weighted if p["arm"] == arm) for arm in "tc"}
        for what in "yt"
    )
    rate = {arm: events[arm] / time[arm] for arm in "tc"}
    figures = {}
    for measure, estimate, slope in (
        ("rate_ratio", rate["t"] / rate["c"], {"t": 1 / rate["t"], "c": -1 / rate["c"]}),
        ("rate_difference", rate["t"] - rate["c"], {"t": 1, "c": -1}),
    ):
        by_set, by_site = defaultdict(lambda: {"t": [], "c": []}), defaultdict(float)
        for p in weighted:
            z = p["w"] * slope[p["arm"]] * (p["y"] - rate[p["arm"]] * p["t"]) / time[p["arm"]]
            by_set[p["set"]][p["arm"]].append(z)
            by_site[p["site"]] += z
        variance = math.fsum(map(_term, by_set.values()))
        sites = len(by_site) / (len(by_site) - 1) * sum(z * z for z in by_site.values())
        figures[measure] = {
            "estimate": estimate,
            "plain_error": math.sqrt(variance),
            "site_error": math.sqrt(max(variance, sites)),
            **{
                f"{name}_{arm}": values[arm[0]]
                for name, values in (("events", events), ("person_time", time), ("rate", rate))
                for arm in ("treated", "control")
            },
        }
    return figures


def _term(groups):
    if min(map(len, groups.values())) < 2:
        return sum(groups["t"] + groups["c"]) ** 2
    return sum(len(z) * statistics.variance(z) for z in groups.values())
