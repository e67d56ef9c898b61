"""Parity with R's coxph and survfit, on the appearances that the reference lists."""

import subprocess
from pathlib import Path

import pandas as pd
import pytest

import dem_spark as dem
from tests import risk_set_reference as reference
from tests.conftest import needs_program
from tests.risk_sets.campaigns import INFECTION, STUDY, campaigns
from tests.risk_sets.comparing import BAND, differences

pytestmark = pytest.mark.platform

NO_RIVAL = {"date": "infected", "until": ["died", "moved"], "at": [3, 6]}
STUDIES = {
    "competing": (INFECTION, {}),
    "att": (NO_RIVAL, {"estimand": "att"}),
    "window": (INFECTION | {"window": [2, 9], "at": [4, 7]}, {"censor_pairs": False}),
}


def figures_of_r(study, folder):
    rscript = needs_program("Rscript", "R is not installed (Debian: r-cran-survival)")
    outcome = study.outcomes["infection"]
    listed = reference.followed(study.listed(), "infection", outcome.get("window"))
    listed.to_csv(folder / "appearances.csv", index=False)
    arguments = map(str, [outcome.get("window", [0])[0], *outcome["at"]])
    script = Path(__file__).with_name("risk_sets.R")
    subprocess.run([rscript, script, *arguments], cwd=folder, check=True)
    return {name: pd.read_csv(folder / f"{name}.csv") for name in ("effects", "rates", "survival")}


@pytest.mark.parametrize("name", STUDIES)
def test_curves_estimates_and_errors_equal_rs(spark, tmp_path, name):
    outcome, further = STUDIES[name]
    settings = STUDY | {"by": [], "covariates": ["campaign", "district", "sex"]}
    settings |= {"outcomes": {"infection": outcome}, **further}
    people = campaigns(40)
    study = reference.Study(people, **settings)
    expected, plain = figures_of_r(study, tmp_path), study.tables(crude=False)
    ratio = f"measure == 'rate_ratio' and estimand == '{study.estimand}'"

    plain["rates"] = plain["rates"].query(ratio)
    for table, figures in expected.items():
        figures = figures[figures.columns.intersection(plain[table].columns)]
        assert not differences(table, plain[table], figures, rel=1e-8)

    result = dem.match(people, spark=spark, quiet=True, **settings)
    assert not differences("effects", result.effects, expected["effects"], rel=1e-8)
    assert not differences("rates", result.rates.query(ratio), expected["rates"], rel=1e-8)
    assert not differences("survival", result.survival, expected["survival"], BAND, rel=1e-8)
    assert result.survival.groupby("arm").std_error.count().min() >= len(outcome["at"])
