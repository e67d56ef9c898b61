"""Parity of the table `conditional` with R's coxph with strata, clogit and mantelhaen.test."""

import subprocess
from pathlib import Path

import pandas as pd
import pytest

import dem_spark as dem
from tests.conftest import needs_program

pytestmark = pytest.mark.platform

TIME = {"time": "time", "status": "status", "event": 1, "censored": 0, "stratified": True}


def test_the_estimates_and_their_limits_equal_rs(spark, tmp_path):
    rscript = needs_program("Rscript", "R is not installed (Debian: r-cran-survival)")
    subprocess.run([rscript, Path(__file__).with_name("conditional.R")], cwd=tmp_path, check=True)
    for name in ("colon", "pbc"):
        patients = pd.read_csv(tmp_path / f"{name}.csv")
        result = dem.match(
            patients,
            spark=spark,
            treatment="treated",
            treated=1,
            covariates=list(patients.columns[:-4]),
            outcomes={"whole": TIME, "late": TIME | {"window": [365, 2500]}, "ill": "binary"},
        )
        expected = pd.read_csv(tmp_path / f"{name}-expected.csv")
        pd.testing.assert_frame_equal(
            result.conditional[list(expected)], expected, rtol=1e-8, atol=0, check_dtype=False
        )
