"""Parity of the variance by site with R's sandwich and survival."""

import subprocess
from pathlib import Path

import pandas as pd
import pytest

import dem_spark as dem
from tests.cohorts import row_of
from tests.conftest import needs_program

pytestmark = pytest.mark.platform


def test_the_errors_by_site_and_a_weighted_sd_equal_rs(spark, tmp_path):
    rscript = needs_program("Rscript", "R is not installed (Debian: r-cran-sandwich)")
    subprocess.run([rscript, Path(__file__).with_name("sites.R")], cwd=tmp_path, check=True)
    result = dem.match(
        tmp_path / "lung.csv",
        spark=spark,
        treatment="treated",
        treated=1,
        covariates=["ph.ecog", "old"],
        outcomes={"early": "binary", "time": "continuous", "died": {"time": "time"}},
        describe=["ph.karno"],
        site="inst",
    )
    expected = pd.read_csv(tmp_path / "errors.csv")
    ours = expected[["outcome", "measure"]].merge(result.effects.query("estimand == 'atm'"))
    assert list(ours.std_error) == pytest.approx(list(expected.std_error), rel=1e-8)
    sd = row_of(result.balance, covariate="ph.karno", level=None).sd_treated_after
    assert sd == pytest.approx(float((tmp_path / "sd.txt").read_text()), rel=1e-12)
