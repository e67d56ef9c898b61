"""Parity with R's survival, on its own data sets colon and pbc."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from tests.cohorts import row_of
from tests.conftest import needs_program

pytestmark = pytest.mark.platform

STUDIES = {
    "colon": (["sex", "obstruct", "node4", "extent", "surg"], "atm", {"at": [365, 1825]}),
    "landmark": (["sex", "obstruct", "node4"], "atm", {"at": [730, 2200], "window": [365, 2500]}),
    "pbc": (
        ["sex", "stage", "edema", "hepato"],
        "att",
        {"at": [1000, 3000], "event": 1, "censored": 0},
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    rscript = needs_program("Rscript", "R is not installed (Debian: r-cran-survival)")
    folder = tmp_path_factory.mktemp("survival")
    subprocess.run([rscript, Path(__file__).with_name("survival.R")], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", STUDIES)
def test_curves_estimates_and_errors_equal_rs(spark, folder, name):
    covariates, estimand, outcome = STUDIES[name]
    result = dem.match(
        folder / f"{name}.csv",
        spark=spark,
        treatment="treated",
        treated=1,
        covariates=covariates,
        outcomes={"status": {"time": "time", **outcome}},
        estimand=estimand,
    )
    curves = pd.read_csv(folder / f"{name}-curves.csv")
    pd.testing.assert_frame_equal(
        result.survival[list(curves)], curves, rtol=1e-8, atol=1e-14, check_dtype=False
    )
    expected = pd.read_csv(folder / f"{name}-effects.csv")
    for row in expected.itertuples():
        ours = row_of(
            result.effects, measure=row.measure, time=None if np.isnan(row.time) else row.time
        )
        assert (ours.estimate, ours.std_error) == pytest.approx(
            (row.estimate, row.std_error), rel=1e-8
        )
    assert len(expected) == len(result.effects)
    assert row_of(result.crude, measure="hazard_ratio").estimate == pytest.approx(
        row.crude, rel=1e-8
    )
    rates = pd.read_csv(folder / f"{name}-rates.csv").iloc[0]
    ours = row_of(result.rates, estimand=estimand, measure="rate_ratio")
    assert dict(ours[rates.index]) == pytest.approx(dict(rates), rel=1e-8)
