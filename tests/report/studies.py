"""Studies that strain the report's layout."""

import random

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


STUDIES = [long_labels, follow_up, ten_outcomes, almost_no_matches]
