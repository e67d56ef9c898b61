"""The real example of docs/risk-sets.md, run from that page's own lines of R and YAML."""

import re
import subprocess

import pytest
import yaml

import dem_spark as dem
from tests.cohorts import row_of
from tests.conftest import ROOT, needs_program

pytestmark = [pytest.mark.platform, pytest.mark.on_sail]


def test_the_benefit_of_a_heart_at_stanford_is_immortal_time(spark, tmp_path, monkeypatch):
    rscript = needs_program("Rscript", "R is not installed (Debian: r-cran-survival)")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "risk-sets.md").read_text(encoding="utf-8")
    export, settings = re.search(r"```r\n(.*?)```.*?```yaml\n(.*?)```", page, re.DOTALL).groups()
    subprocess.run([rscript, "-"], input=export, text=True, check=True)
    study = yaml.safe_load(settings)

    by_day = row_of(dem.match(spark=spark, **study).effects, measure="hazard_ratio")
    assert f"{by_day.estimate:.2f} ({by_day.ci_low:.2f} to {by_day.ci_high:.2f})" in page
    assert round(by_day.estimate, 2) == 1.14

    del study["treated_on"]
    fixed = dem.match(spark=spark, treatment="transplant", treated=1, **study)
    assert round(row_of(fixed.effects, measure="hazard_ratio").estimate, 2) == 0.31
    assert any("immortal time" in warning for warning in fixed.warnings)
