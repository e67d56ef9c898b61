"""Small studies, and ways to compare results."""

import random

import pandas as pd
import pytest

import dem_spark as dem
from tests.conftest import ENGINE

ARMS = {"treatment": "arm", "treated": "t", "control": "c", "quiet": True}
STUDY = {
    **ARMS,
    "covariates": ["age", "sex", "grade"],
    "bins": {"age": [60, 70, 80]},
    "outcomes": {"death": "binary", "stay": "continuous", "home": "categorical"},
}
EXACT_TABLES = ("summary", "effects", "crude", "distribution", "balance", "attrition", "rounds")
TERMS = ("expected_treated", "expected_control", "variance_treated", "variance_control")

only_spark = pytest.mark.only_spark
needs_sail = pytest.mark.skipif(ENGINE != "sail", reason="needs Sail's Delta or temporary files")


def registry(rows=400, seed=1):
    draw = random.Random(seed)
    patients = []
    for number in range(rows):
        age = round(draw.uniform(50, 90), 1)
        patients.append(
            {
                "id": number + 1,
                "year": draw.choice([2013, 2014, 2015]),
                "arm": "t" if draw.random() < (age - 40) / 70 else "c",
                "age": age,
                "sex": draw.choice(["Female", "Male"]),
                "grade": draw.randint(1, 6),
                "death": int(draw.random() < age / 250),
                "stay": round(draw.gauss(10, 3), 2),
                "home": draw.choice(["alone", "care", "family"]),
            }
        )
    return pd.DataFrame(patients)


def followed(rows=150, seed=1):
    """With many ties and some at time 0. `status` is 0 censored, 1 the event, or 2 competing."""
    draw = random.Random(seed)
    return pd.DataFrame(
        {
            "year": draw.choice([2013, 2014, None]),
            "ward": draw.randint(1, 8),
            "sex": draw.choice(["Female", "Male"]),
            "arm": draw.choice("tcc"),
            "time": draw.randint(0, 12),
            "status": draw.choice([0, 1, 1, 2]),
        }
        for _ in range(rows)
    )


def in_hospitals(rows=500, seed=1):
    """The hospitals differ in risk and in how often they treat, and some columns have gaps."""
    draw, patients = random.Random(seed), []
    for patient in registry(rows, seed).to_dict("records"):
        site = int(7 * draw.random() ** 1.5)
        patient |= {
            "site": "ABCDEFG"[site],
            "arm": "t" if draw.random() < 0.2 + 0.1 * site else "c",
            "death": int(draw.random() < 0.1 + 0.1 * site),
            "stay": round(patient["stay"] + site, 2),
            "time": draw.randint(1, 12 - site),
            "ward": draw.choice([*range(1, 9), None]),
            "creatinine": None if draw.random() < 0.1 else draw.lognormvariate(0, 1),
            "pulse": draw.randint(50, 120),
            "stage": draw.choice([1, 2, 2, 3, 99, None]),
            "smoker": draw.randint(0, 1),
            "payer": draw.choice(['it\'s "private"', "public", "<none>", None]),
        }
        patients.append(patient)
    return pd.DataFrame(patients)


def match(spark, patients, **settings):
    return dem.match(patients, spark=spark, **{**ARMS, **settings})


def rows(frame):
    return [row.asDict() for row in frame.collect()]


def row_of(table, **where):
    """The one row with these values; None stands for null."""
    for column, value in where.items():
        table = table[table[column].isna() if value is None else table[column] == value]
    assert len(table) == 1
    return table.iloc[0]


def assert_same_figures(one, other, tables=EXACT_TABLES, skip=()):
    """To the bit, except for continuous and time outcomes, which get 12 digits."""
    outcomes = one.settings["outcomes"].items()
    continuous = [
        name for name, kind in outcomes if kind == "continuous" or {"time", "date"} & set(kind)
    ]
    for name in tables:
        a, b = (
            getattr(result, name).drop(columns=list(skip), errors="ignore")
            for result in (one, other)
        )
        pd.testing.assert_frame_equal(a, b, rtol=1e-12, atol=0, obj=name)
        exact = ~a.outcome.isin(continuous) if "outcome" in a else slice(None)
        pd.testing.assert_frame_equal(a[exact], b[exact], check_exact=True, obj=name)


def assert_terms_add_up(result):
    """Over the clusters, to the figures of `summary`."""
    clusters = pd.DataFrame(rows(result.clusters))
    for outcome in ("death", "stay"):
        row = row_of(result.summary, subgroup="all", outcome=outcome)
        for term in TERMS:
            assert clusters[f"dem_{outcome}_{term}"].sum() == pytest.approx(row[term], rel=1e-12)
