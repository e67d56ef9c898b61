"""What the card, the page, the figures and the files say of a study with a tolerance."""

import re

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.export import Request, export
from dem_spark.report.methods import methods
from dem_spark.report.reasons import Reason
from dem_spark.result.interface import record_of
from tests.cohorts import in_hospitals, row_of
from tests.report.studies import BY_DAY, campaign
from tests.report.test_claims import words
from tests.report.test_report import figure_texts, visible

OUTCOMES = {
    "death": "binary",
    "died": {"time": "time", "at": [5], "unit": "days"},
    "visits": {"per": "pulse"},
    "stay": "continuous",
    "home": "categorical",
}
COVARIATES = ["sex", "age", "operated"]
WITHIN = {"age": 1, "operated": 30}
IN_RISK_SETS = BY_DAY | {
    "covariates": ["district", "age"],
    "within": {"age": 3},
    "eligible_from": "entered",
    "outcomes": {"ill": {"time": "last_day", "at": [30]}},
}
OF_EXACT_MATCHES = [
    "exact matching (",
    "an exact match",
    "Deterministic exact",
    "identical",
    "over all matchings",
    "of all matchings",
    "every possible matching",
    "chi-squared test:",
    "Within clusters",
    "relax",
    "matched cluster",
    "The range and the shares",
    "at most once on a day",
    "None",
]


def operated():
    patients = in_hospitals(700)
    days = pd.to_timedelta(patients.id * 37 % 365, unit="D")
    return patients.assign(
        age=patients.age.round(),
        operated=pd.Timestamp("2020-01-01") + days,
        visits=patients.id % 4,
        died=patients.death,
    )


def study(records, **settings):
    usual = {"covariates": COVARIATES, "within": WITHIN, "outcomes": ["death"]}
    return records.match(operated(), **usual | settings)


@pytest.fixture(scope="module")
def result(records):
    return study(records, outcomes=OUTCOMES)


@pytest.fixture(scope="module")
def page(result):
    return result.report()


@pytest.fixture(scope="module")
def plain(records):
    return records.match(operated(), covariates=["sex", "grade"], outcomes=["death"])


def test_the_card_and_the_page_say_what_may_differ_and_what_is_absent(result, page):
    age, day = (row_of(result.balance, covariate=name).smd_after for name in WITHIN)
    expected = row_of(result.summary, outcome="death").expected_control
    for text in (words(result), visible(page)):
        assert "Partners may differ by up to 1 in age and 30 days in operated." in text
        assert f"an SMD of {age:.3f} in age and {day:.3f} in operated" in text
        assert "a control may serve in several cells, and the pairs can outnumber" in text
        assert "There is no range or distribution over the matchings" in text
        assert re.search(rf"Expected events [\d.]+ {expected:.2f}", text)
        assert [claim for claim in OF_EXACT_MATCHES if claim in text] == []
    assert f"in {result.summary.matched_clusters[0]} cells" in words(result)
    assert "who have a match within the tolerance in the other group" in visible(page)
    assert any("operated (within ±30 days)" in text for text in figure_texts(page))


def test_a_date_has_its_mean_as_a_date_and_its_sd_in_days(result, page, tmp_path):
    days = operated().query("arm == 't'").operated
    export(result, Request("table1"), str(tmp_path / "one.csv"), overwrite=False, quiet=True)
    table = pd.read_csv(tmp_path / "one.csv", encoding="utf-8-sig").set_index("Characteristic")
    cell = table.loc["operated (within ±30 days), mean (SD in days)", "arm=t, before"]
    assert cell == f"{days.mean().round('D'):%Y-%m-%d} ({days.std() / pd.Timedelta(days=1):.0f})"
    assert re.search(r"operated \(within ±30 days\)( 2020-\d\d-\d\d){2}", visible(page))


def test_the_methods_say_how_cells_were_weighted_and_which_variance_was_used(records, result):
    paired, weighted = (
        methods(record_of(one).shown()) for one in (result, study(records, estimand="att"))
    )
    for text in (paired, weighted):
        assert "differed from them by at most 1 in age and 30 days in operated" in text
        assert "stratified by the pattern of the covariates that had no tolerance" in text
    assert "each cell draws from its pool independently" in paired
    assert "weighted to the number of its treated" in weighted and "1:1" not in weighted


def test_risk_sets_say_that_a_control_may_serve_in_several_cells_of_a_day(records):
    result = records.match(campaign(), **IN_RISK_SETS)
    paragraph = methods(record_of(result).shown())
    assert "by up to 3 in age" in words(result) and "several cells on one day" in words(result)
    assert "that day's controls who differed from them by at most 3 in age" in paragraph
    assert "a robust variance by person" in paragraph
    assert [claim for claim in OF_EXACT_MATCHES if claim in words(result) + paragraph] == []


def test_the_plot_that_it_lacks_points_to_those_that_it_has(result):
    assert "Risk difference" in result.plot("forest", outcome="death").svg()
    assert "Standardized difference" in result.plot("balance").svg()
    with pytest.raises(dem.DemError, match=r"With `within` there is no .* plot\('forest'\)"):
        result.plot("distribution")


def test_a_tolerance_of_0_reads_as_the_plain_study(records, plain):
    zero = study(records, covariates=["sex", "grade"], within={"grade": 0})
    assert repr(zero) == repr(plain) and zero.table1().equals(plain.table1())
    assert methods(record_of(zero).shown()) == methods(record_of(plain).shown())


def test_a_footnote_suggests_only_what_the_design_allows(result, plain):
    tolerant, exact = (
        Reason.FEW_PATIENTS.remedy(record_of(one).shown().phrases) for one in (result, plain)
    )
    assert "a wider tolerance in `within`" in tolerant and "relax" not in tolerant
    assert "a tolerance in `within` or `relax`" in exact


def test_collate_cautions_where_only_one_analysis_has_a_tolerance(records, result, plain):
    def caution(first, second):
        return dem.collate({"A": first, "B": second}).table.query("analysis == 'B'").caution.iloc[0]

    weighted = study(records, estimand="att")
    assert caution(plain, result).startswith("It lets partners differ by up to 1 in age and 30")
    assert caution(result, plain).startswith("'A' lets partners differ")
    assert "atm may come close to att" in caution(plain, result)
    assert "pairs cannot be compared. It describes" in caution(plain, weighted)
    assert "partners" not in caution(result, weighted)
