"""Studies that strain the report's layout."""

import random

import numpy as np
import pandas as pd

from tests.cohorts import in_hospitals, match, registry

LONG = "Universitätsklinikum für Herz-, Thorax- und Gefäßchirurgie, Standort"
LABELS = {
    "arm": {
        "values": {
            "t": "Transfemoral transcatheter aortic valve implantation",
            "c": "Surgical aortic valve replacement",
        }
    },
    "site": {"label": "Treating hospital", "values": {s: f"{LONG} {s}" for s in "ABCDEFG"}},
    "death": "Death from any cause within 30 days of the index procedure, or before discharge",
    "creatinine": "Serum creatinine at admission, highest of the first 24 hours (mg/dL)",
}


def long_labels(spark):
    study = {"covariates": ["sex", "age"], "bins": {"age": [70]}, "by": ["site"], "labels": LABELS}
    described = ["creatinine", "smoker", "payer"]
    return match(
        spark, in_hospitals(900), **study, outcomes=["death"], describe=described, estimand="att"
    )


def follow_up(spark):
    patients = in_hospitals(2000).assign(time=lambda f: f.time * 150 + f.id % 150)
    outcomes = {"death": {"time": "time", "at": [365, 1095], "unit": "days"}}
    return match(
        spark, patients, covariates=["sex", "grade"], outcomes=outcomes, labels=LABELS, by=["site"]
    )


def ten_outcomes(spark):
    draw, patients = random.Random(1), registry(2000)
    names = [f"complication_of_kind_{number}" for number in range(8)]
    for number, name in enumerate(names):
        patients[name] = [int(draw.random() < 0.3 / 2**number) for _ in patients.id]
    outcomes = {"home": "categorical", "stay": "continuous"} | dict.fromkeys(names, "binary")
    return match(spark, patients, covariates=["sex", "grade"], outcomes=outcomes)


def almost_no_matches(spark):
    study = {"covariates": ["age", "sex", "grade", "year"], "outcomes": ["death"]}
    return match(spark, registry(300), **study)


BY_DAY = {"treatment": None, "treated": None, "control": None, "treated_on": "vaccinated"}


def campaign(size=1200, seed=1, hazard_ratio=0.4):
    """People who enter, are vaccinated and fall ill on days from 0 to 100."""
    draw = np.random.default_rng(seed)
    entered = draw.integers(0, 10, size)
    vaccinated = np.where(draw.random(size) < 0.6, draw.integers(3, 60, size), np.inf)
    untreated = entered + draw.exponential(200, size)
    with np.errstate(invalid="ignore"):
        treated = vaccinated + (untreated - vaccinated) / hazard_ratio
    ill = np.ceil(np.where(untreated > vaccinated, treated, untreated))
    return pd.DataFrame(
        {
            "district": draw.choice(list("ABCDEFGHIJKL"), size, p=np.arange(1, 13) ** 2 / 650),
            "sex": draw.choice(["F", "M"], size),
            "age": draw.integers(60, 90, size),
            "entered": entered,
            "vaccinated": np.where(np.isfinite(vaccinated), vaccinated, np.nan),
            "last_day": np.minimum(ill, 100),
            "ill": (ill <= 100).astype(int),
        }
    )


def risk_sets(spark):
    people = campaign()
    for day in ("entered", "vaccinated", "last_day"):
        people[day] = pd.Timestamp("2021-01-01") + pd.to_timedelta(people[day], unit="D")
    study = {"covariates": ["district", "age"], "bins": {"age": [70, 80]}, "by": ["sex"]}
    outcomes = {"ill": {"time": "last_day", "at": [60]}}
    return match(spark, people, **BY_DAY, **study, eligible_from="entered", outcomes=outcomes)


STUDIES = [long_labels, follow_up, ten_outcomes, almost_no_matches, risk_sets]
