"""Parity of a case-control study with R's clogit and mantelhaen.test."""

import subprocess
from pathlib import Path

import pandas as pd
import pytest

import dem_spark as dem
from tests.conftest import needs_program

pytestmark = [pytest.mark.platform, pytest.mark.on_sail]


def test_the_odds_ratios_of_infert_equal_rs_and_a_cohort_is_warned_of(spark, tmp_path):
    rscript = needs_program("Rscript", "R is not installed (Debian: r-cran-survival)")
    subprocess.run([rscript, Path(__file__).with_name("case_control.R")], cwd=tmp_path, check=True)
    patients = pd.read_csv(tmp_path / "infert.csv")
    exposures = {"aborted": "binary", "spontaneous": "categorical"}
    matchings = {"stratum": ["stratum"], "pooled.stratum": ["age", "parity", "education"]}
    for name, covariates in matchings.items():
        common = {"spark": spark, "covariates": covariates}
        result = dem.match(patients, **common, case="case", exposures=exposures)
        expected = pd.read_csv(tmp_path / f"{name}.csv")
        estimates = result.conditional[list(expected)].dropna().reset_index(drop=True)
        pd.testing.assert_frame_equal(estimates, expected, rtol=1e-8, atol=0)
        assert result.warnings == []
        cohort = dem.match(patients, **common, treatment="aborted", treated=1, outcomes=["case"])
        assert "set `case` to 'case'" in cohort.warnings[0]
