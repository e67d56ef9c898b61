"""Small cohorts, and each cell's treated and pool listed in plain Python with exact decimals."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd

WITHIN = {"level": 0.3, "seen": "2 days"}
STUDY = {"id": "id", "covariates": ["sex", "level", "seen"], "within": WITHIN}
PLAIN = STUDY | {"treatment": "arm", "treated": "t"}
DAILY = STUDY | {"treated_on": "dose", "eligible_from": "joined", "eligible_until": "left"}
FIGURES = ["pairs", "matchable_treated", "matchable_control"]
_TOLERANCES = {"level": Decimal("0.3"), "seen": datetime.timedelta(2)}


def cohort(people=120, seed=1):
    """Many values are equal, missing, or exactly a tolerance apart."""
    random = np.random.default_rng(seed)
    days = [None, *(datetime.date(2020, 2, 26) + datetime.timedelta(i) for i in (0, 2, 3, 5))]
    return pd.DataFrame(
        {
            "id": range(people),
            "arm": random.choice(["t", "c"], people, p=[0.4, 0.6]),
            "sex": random.choice(["f", "m"], people, p=[0.8, 0.2]),
            "level": random.choice([np.nan, -0.2, 0.1, 0.8, 1.1, 1.2, 1.4], people),
            "seen": random.choice(days, people),
        }
    )


def daily_cohort(people=90, seed=2):
    """Every third person has a second row, with another level."""
    random, first = np.random.default_rng(seed), cohort(people, seed).drop(columns="arm")
    first["dose"] = random.choice([np.nan, 1, 2, 5, 6], people)
    first["joined"], first["left"] = random.integers(0, 3, people), np.where(first.id % 3, 9, 4)
    second = first[first.id % 3 == 0].assign(joined=5, left=9, level=1.1)
    return pd.concat([first, second], ignore_index=True)


def pattern(row, covariates=STUDY["covariates"]):
    values = (getattr(row, name) for name in covariates)
    return tuple(
        None if pd.isna(v) else Decimal(str(v)) if isinstance(v, float) else v for v in values
    )


def _reaches(one, other, covariates, within):
    return all(
        x == y if None in (x, y) or name not in within else abs(x - y) <= _TOLERANCES[name]
        for name, x, y in zip(covariates, one, other, strict=True)
    )


def cells(people, covariates=STUDY["covariates"], within=WITHIN):
    """The ids of the treated and of the pool, for each pattern and day that has both."""
    rows = [(row, pattern(row, covariates)) for row in people.itertuples()]

    def group(row, day):
        if day is None:
            return row.arm
        if row.joined <= day <= row.left and not row.dose < day:
            return "t" if row.dose == day else "c"
        return None

    both = {}
    for day in people.dose.dropna().unique() if "dose" in people else [None]:
        controls = [(row.id, values) for row, values in rows if group(row, day) == "c"]
        for row, own in rows:
            if group(row, day) == "t":
                pool = {i for i, values in controls if _reaches(own, values, covariates, within)}
                both.setdefault((own, day), (set(), pool))[0].add(row.id)
    return {cell: sides for cell, sides in both.items() if all(sides)}


def figures(people, covariates=STUDY["covariates"], within=WITHIN):
    sides = cells(people, covariates, within).values()
    matchable = (len(set().union(*(cell[i] for cell in sides))) for i in (0, 1))
    return [sum(min(map(len, cell)) for cell in sides), *matchable]
