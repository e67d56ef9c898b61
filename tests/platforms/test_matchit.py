"""Parity with R's MatchIt on NHEFS (Hernán and Robins, through the package causaldata)."""

import subprocess

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark import cli
from tests.cohorts import row_of, rows
from tests.conftest import needs, needs_program

pytestmark = pytest.mark.platform

SCRIPT = """
d <- read.csv("nhefs.csv")
d$age <- findInterval(d$age, c(35, 45, 55, 65))
for (estimand in c("att", "atc", "ate")) {
  m <- MatchIt::matchit(qsmk ~ sex + race + age + education + exercise, data = d,
                        method = "exact", estimand = toupper(estimand))
  d[[estimand]] <- m$weights
  for (y in c("death", "wt82_71"))
    d[[paste(estimand, y)]] <- coef(lm(d[[y]] ~ d$qsmk, weights = m$weights))[[2]]
}
write.csv(d, "matchit.csv", row.names = FALSE)
"""


@pytest.fixture(scope="module")
def nhefs():
    columns = ["seqn", "qsmk", "sex", "race", "age", "education", "exercise", "death", "wt82_71"]
    return needs("causaldata").nhefs_complete.load_pandas().data[columns].astype(float)


@pytest.fixture(scope="module")
def matchit(nhefs, tmp_path_factory):
    reason = "R with MatchIt is not installed (Debian: r-cran-matchit)"
    rscript = needs_program("Rscript", reason)
    if subprocess.run([rscript, "-e", "library(MatchIt)"], capture_output=True).returncode:
        needs_program("MatchIt", reason)
    folder = tmp_path_factory.mktemp("matchit")
    nhefs.to_csv(folder / "nhefs.csv", index=False)
    subprocess.run([rscript, "-e", SCRIPT], cwd=folder, check=True)
    return pd.read_csv(folder / "matchit.csv", index_col="seqn")


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_patients_weights_and_estimates_equal_matchits(spark, nhefs, matchit, estimand):
    result = dem.match(
        nhefs,
        spark=spark,
        id="seqn",
        treatment="qsmk",
        treated=1,
        covariates=["sex", "race", "age", "education", "exercise"],
        bins={"age": [35, 45, 55, 65]},
        outcomes={"death": "binary", "wt82_71": "continuous"},
        estimand=estimand,
    )
    ours = pd.DataFrame(rows(result.matched)).set_index("seqn")
    assert set(ours.index) == set(matchit.index[matchit[estimand] > 0])
    assert 1000 < len(ours) < len(nhefs)
    # MatchIt rescales each group's weights to a mean of 1.
    rescaled = ours.dem_weight / ours.groupby("dem_arm").dem_weight.transform("mean")
    assert list(rescaled) == pytest.approx(list(matchit[estimand][ours.index]), rel=1e-9)
    for outcome in ("death", "wt82_71"):
        row = row_of(result.effects, outcome=outcome, estimand=estimand, measure="difference")
        assert row.estimate == pytest.approx(matchit[f"{estimand} {outcome}"].iloc[0], rel=1e-9)


@pytest.mark.parametrize("file", ["nhefs.sav", "nhefs.parquet", "nhefs.csv"])
def test_r_reproduces_the_estimate_from_the_exported_weights(spark, nhefs, tmp_path, file):
    """The outcome is 0 and 1 in the first file, a boolean in the second, and text in the third."""
    labels = {"qsmk": {0: "Smoked on", 1: "Quit"}}
    needs("pyreadstat").write_sav(nhefs, str(tmp_path / "nhefs.sav"), variable_value_labels=labels)
    typed = nhefs.assign(qsmk=nhefs.qsmk.map(labels["qsmk"]), death=nhefs.death == 1)
    typed.to_parquet(tmp_path / "nhefs.parquet")
    typed.to_csv(tmp_path / "nhefs.csv", index=False)
    study = {"treatment": "qsmk", "treated": "Quit", "covariates": ["sex", "age", "education"]}
    result = dem.match(
        tmp_path / file, spark=spark, **study, outcomes=["death"], output=tmp_path / "out"
    )
    cli.task(["export", result.path, "--to", str(tmp_path / "weights.csv")])
    model = 'lm(death ~ I(dem_arm == "treated"), read.csv("weights.csv"), weights = dem_weight)'
    command = [
        needs_program("Rscript", "R is not installed"),
        "-e",
        f"cat(format(coef({model})[[2]], digits = 15))",
    ]
    printed = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True).stdout
    assert float(printed) == pytest.approx(result.effects.estimate[0], rel=1e-9)
