"""Seeded vaccination campaigns of a few days, so that many days and times are tied."""

import random
from typing import NamedTuple

import pandas as pd

DAYS = ["registered", "left", "vaccinated", "infected", "admitted", "died", "moved", "last_seen"]
INFECTION = {"date": "infected", "competing": ["died"], "until": ["moved"], "at": [3, 6]}
STUDY = {
    "id": "person",
    "treated_on": "vaccinated",
    "eligible_from": "registered",
    "eligible_until": "left",
    "covariates": ["district", "sex"],
    "by": ["campaign"],
    "outcomes": {"infection": INFECTION},
}


class Kind(NamedTuple):
    people: int = 100
    districts: int = 2
    uptake: float = 0.1  # the daily chances of a person
    infection: float = 0.07
    death: float = 0.02


KINDS = {
    "plain": Kind(),
    "scarce": Kind(people=130, uptake=0.4, infection=0.12),
    "sparse": Kind(people=130, districts=8),
    "deadly": Kind(districts=1, uptake=0.15, death=0.08),
    "tiny": Kind(people=9, districts=1, uptake=0.2),
}


def campaigns(seed=0, kinds=KINDS, moves=True):
    """With `moves`, some have several rows, which may differ in anything but their dates."""
    draw, rows = random.Random(seed), []
    for name, kind in kinds.items():
        for number in range(kind.people):
            row = _dates(draw, kind) | {"person": f"{name} {number}", "campaign": name}
            row |= _traits(draw, kind) | {"registered": draw.choice([None, 0, 0, 1, 2, 4])}
            while moves and draw.random() < 0.35:
                left = (row["registered"] or 0) + draw.randint(0, 3)
                rows.append(row | {"left": left})
                row = row | {"registered": left + draw.choice([1, 1, 1, 3])}
                row |= {k: v for k, v in _traits(draw, kind).items() if draw.random() < 0.5}
                if draw.random() < 0.2:
                    row["campaign"] = draw.choice(list(kinds))
            last = (row["registered"] or 0) + draw.randint(0, 9)
            rows.append(row | {"left": draw.choice([None, None, last])})
    return pd.DataFrame(rows).astype(dict.fromkeys(DAYS, float))


def _traits(draw, kind):
    return {
        "district": draw.randrange(kind.districts),
        "sex": draw.choice(["Female", "Male"]),
        "age": round(draw.uniform(50, 90), 1),
        "clinic": "ABCDE"[int(5 * draw.random() ** 1.5)],
        "pulse": None if draw.random() < 0.1 else draw.gauss(70, 10),
        "payer": draw.choice(["public", "public", "private", "none"]),
    }


def _dates(draw, kind):
    """They are independent, so some are vaccinated as their follow-up ends, or later."""

    def first_day(chance, last=16):
        return next((day for day in range(1, last + 1) if draw.random() < chance), None)

    dates = {
        "vaccinated": first_day(kind.uptake, last=10),
        "infected": first_day(kind.infection),
        "admitted": first_day(0.04),
        "died": first_day(kind.death),
        "moved": first_day(0.03) or 16,
    }
    ends = [name for name in ("infected", "died", "moved") if dates[name]]
    status = min(ends, key=dates.get)
    return dates | {"last_seen": dates[status], "status": status}


def as_dates(people, first="2021-02-20"):
    dates = {day: pd.Timestamp(first) + pd.to_timedelta(people[day], "D") for day in DAYS}
    return people.assign(**dates)


def on_axis(people, step, origin):
    return people.assign(**{day: (origin + step * people[day]).round(6) for day in DAYS})
