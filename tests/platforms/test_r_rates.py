"""Parity of the rate ratio with R's weighted Poisson model."""

import subprocess
from pathlib import Path

import pandas as pd
import pytest

import dem_spark as dem
from tests.cohorts import row_of
from tests.conftest import needs_program

pytestmark = pytest.mark.platform


def test_the_rate_ratio_equals_a_weighted_poisson_models(spark, tmp_path):
    rscript = needs_program("Rscript", "R is not installed (Debian: r-cran-matchit)")
    subprocess.run([rscript, Path(__file__).with_name("rates.R")], cwd=tmp_path, check=True)
    expected = pd.read_csv(tmp_path / "ratios.csv").set_index("estimand").ratio
    assert len(set(expected)) == 4
    for estimand in ("atm", "att", "ate"):
        rates = dem.match(
            tmp_path / "bladder.csv",
            spark=spark,
            treatment="treated",
            treated=1,
            covariates=["tumours", "large"],
            outcomes={"recurrences": {"per": "months", "unit": "months"}},
            estimand=estimand,
        ).rates
        for name in (estimand, "crude"):
            ours = row_of(rates, estimand=name, measure="rate_ratio").estimate
            assert ours == pytest.approx(expected[name], rel=1e-8)
