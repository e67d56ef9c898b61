"""Seeded registries whose values lie on coarse grids, so that many distances are on the edge."""

import math
import random
from typing import NamedTuple

import pandas as pd

from tests.risk_sets.campaigns import campaigns

OPENING = pd.Timestamp("1969-11-20")  # so that the days since 1970 have both signs
STROKE = {"time": "time", "at": [4, 9]}
OUTCOMES = {
    "death": "binary",
    "home": "categorical",
    "stay": "continuous",
    "cost": "continuous",
    "admissions": {"per": "years"},
    "stroke": STROKE | {"status": "status", "event": "stroke", "censored": "alive"},
}
STUDY = {
    "id": "id",
    "treatment": "arm",
    "treated": "t",
    "control": "c",
    "covariates": ["ward", "age"],
    "within": {"age": 2},
    "by": ["region"],
    "outcomes": {"death": "binary", "stay": "continuous"},
}


class Kind(NamedTuple):
    patients: int = 150
    wards: int = 2
    treated: float = 0.3


KINDS = {
    "plenty": Kind(),
    "scarce": Kind(patients=220, treated=0.7),
    "sparse": Kind(patients=220, wards=25, treated=0.45),
    "tiny": Kind(patients=12, wards=1, treated=0.5),
}


def registries(seed=0, kinds=KINDS):
    """Each kind is one `region`."""
    draw, rows = random.Random(seed), []
    for name, kind in kinds.items():
        for _ in range(kind.patients):
            row = {"id": len(rows), "region": name, "ward": draw.randrange(kind.wards)}
            row |= _traits(draw)
            row["arm"] = "t" if draw.random() < kind.treated + (row["age"] - 70) / 60 else "c"
            rows.append(row | _outcomes(draw, row))
    return pd.DataFrame(rows)


def _traits(draw):
    return {
        "age": draw.randint(60, 80),
        "score": draw.randint(-6, 12) / 10,
        "operated": OPENING + pd.Timedelta(days=draw.choice([0, 0, 1]) + 10 * draw.randrange(12)),
        "weight": draw.gauss(80, 8),
        "sex": draw.choice(["Female", "Male"]),
        "clinic": "ABCDE"[int(5 * draw.random() ** 1.5)],
        "pulse": None if draw.random() < 0.1 else draw.gauss(70, 10),
        "serial": 1e9 + draw.randrange(800) / 8,
        "payer": draw.choice(["public", "public", "private", "none"]),
        "n": draw.choice([0, 1, 1, 1, 2, 3]),
    }


def _outcomes(draw, row):
    """The clinics differ in what the therapy does, so the variance by site is often the larger."""
    harm = (row["arm"] == "t") * ("ABCDE".index(row["clinic"]) % 2)
    return {
        "death": int(draw.random() < (row["age"] - 50) / 70 + 0.25 * harm),
        "home": draw.choice(["alone", "care", "family"]),
        "stay": round(draw.gauss(row["age"] / 7 + harm, 3), 2),
        "cost": 1e9 + round(draw.gauss(row["age"], 5), 2),
        "admissions": draw.choice([0, 0, 0, 1, 2, 5]),
        "years": draw.randrange(40) / 10,
        "time": draw.randint(0, 12 - 3 * harm),
        "status": draw.choice(["alive", "stroke", "stroke", "dead"]),
    }


def with_gaps(patients, seed=0, **columns):
    """Each of the odd values that are listed for a column replaces a tenth of it."""
    draw, patients = random.Random(seed), patients.copy()
    for name, odd in columns.items():
        tenths = pd.Series([draw.randrange(10) for _ in patients.index], patients.index)
        for tenth, value in enumerate(odd):
            patients[name] = patients[name].mask(tenths == tenth, value)
    return patients


def scored_campaigns(seed, **options):
    """Each row has a `score` and a date `screened` of its own, and some lack the score."""
    people, draw = campaigns(seed, **options), random.Random(seed)
    traits = pd.DataFrame([_traits(draw) for _ in people.index])
    people = people.assign(score=traits.score, screened=traits.operated)
    return with_gaps(people, seed, score=[math.nan])
