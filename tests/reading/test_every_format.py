"""One study gives one result, whichever format holds it."""

import datetime
import random

import pandas as pd
import pytest

from tests import reference
from tests.cohorts import assert_same_figures, match
from tests.reading.saving import SHEETS, TYPED, like_large, saved

pytestmark = pytest.mark.contract

POOLS = {
    "dose": [0.1, 0.3, 1.234, 1234.0, -0.5, 1e-7, 2.5e15, 0.0, None, -99.0],
    "code": ["007", "7", "250.01", "V58.67", "1E5x", "None", 'a, "b"', "Köln", None],
    "day": [
        datetime.datetime(y, m, d)
        for y, m, d in ((2019, 2, 1), (2020, 1, 2), (2020, 2, 29), (1959, 12, 31))
    ],
    "age": [59.9, 60.0, 60.1, 75.0, None, -99.0],
    "fate": ["dead", "alive", "home", "unknown", None],
}
CONDITIONS = {
    "code NOT LIKE '250%' OR code IS NULL": lambda p: p["code"] != "250.01",
    "day <= '2020-01-02'": lambda p: p["day"] <= datetime.datetime(2020, 1, 2),
    "dose >= 0.3 OR age < 60.1": lambda p: (p["dose"] or 0) >= 0.3 or (p["age"] or 99) < 60.1,
}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.thorough) for s in (1, 2))]
)
def test_a_random_cohort_gives_one_result(spark, tmp_path, seed):
    draw = random.Random(seed)
    pools = {name: draw.sample(pool, 4) for name, pool in POOLS.items()} | {"fate": POOLS["fate"]}
    pools["code"].append("V58.67")  # so that the column is text in every format
    patients = [
        {"id": i, "arm": draw.choice("tc"), **{n: draw.choice(pool) for n, pool in pools.items()}}
        for i in range(600)
    ]
    where, picks = list(CONDITIONS.items())[seed % len(CONDITIONS)]
    settings = {
        "covariates": ["dose", "code", "age"],
        "bins": {"age": [60]},
        "outcomes": {"fate": {"event": "dead", "no_event": ["alive", "home"]}},
        "na": {"dose": -99, "age": -99},
        "where": where,
    }
    results = []
    for format_ in SHEETS + TYPED:
        with pytest.MonkeyPatch.context() as patch:
            like_large(patch, format_)
            results.append(
                match(spark, saved(pd.DataFrame(patients), tmp_path, format_), **settings)
            )
        assert_same_figures(results[-1], results[0])
        results[-1].release()

    known = [{name: None if value == -99 else value for name, value in p.items()} for p in patients]
    cohort = [p for p in known if picks(p) and p["fate"] in ("dead", "alive", "home")]
    matched = reference.clusters(
        cohort, lambda p: (p["dose"], p["code"], p["age"] and p["age"] >= 60)
    )
    estimate, _ = reference.difference(
        reference.values(matched, lambda p: int(p["fate"] == "dead"))
    )
    assert results[0].summary.matched_clusters[0] == len(matched) > 0
    assert results[0].effects.estimate[0] == pytest.approx(float(estimate), rel=1e-12)
