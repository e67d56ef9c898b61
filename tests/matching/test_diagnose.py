"""The matches without each covariate, against a plain grouping."""

import random

import pandas as pd
import pytest

from dem_spark.totals import diagnose
from tests.cohorts import match

COVARIATES = [f"x{i}" for i in range(7)]


def grouped(patients, keys):
    counts = patients.groupby(keys, dropna=False).arm.value_counts().unstack(fill_value=0)
    matched = counts[(counts.t > 0) & (counts.c > 0)]
    return [matched.min(axis=1).sum(), matched.t.sum(), matched.c.sum()]


@pytest.mark.contract
@pytest.mark.parametrize("way", ["at once", "in parts", "colliding"])
def test_each_covariate_gives_what_a_grouping_without_it_gives(spark, monkeypatch, way):
    if way == "in parts":
        monkeypatch.setattr(diagnose, "CELLS_AT_ONCE", 700)
        monkeypatch.setattr(diagnose, "VALUES_AT_ONCE", 1000)
    if way == "colliding":
        monkeypatch.setattr(diagnose, "_hash", lambda place: f"(xxhash64({place}, t{place}) & 3)")
    draw = random.Random(3)
    patients = pd.DataFrame(
        {"arm": draw.choice("tc")} | {x: draw.choice(["a", "a", "|", None]) for x in COVARIATES}
        for _ in range(300)
    )
    table = match(spark, patients, covariates=COVARIATES, by=["x0"]).diagnose()
    expected = {
        name: grouped(patients, [x for x in COVARIATES if x != name or x == "x0"])
        for name in COVARIATES
    }
    assert {name: figures for name, *figures in table.itertuples(index=False)} == expected
    assert len({figures[0] for figures in expected.values()}) > 3
