"""What the card, the page, the figures and the files say of a study in risk sets."""

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.export import Request, export
from dem_spark.report import effectiveness
from dem_spark.result.interface import record_of
from tests.cohorts import registry, row_of
from tests.report.studies import BY_DAY, campaign
from tests.report.test_report import figure_texts, visible

STUDY = BY_DAY | {
    "covariates": ["district", "sex"],
    "describe": ["age"],
    "eligible_from": "entered",
    "eligible_until": 50,
    "outcomes": {"ill": {"time": "last_day", "at": [30], "unit": "days"}},
}
OF_FIXED_GROUPS = (
    "Crude: all patients",
    "all patients, with no matching",
    "patients in the two groups",
    "in the other group",
    "stratified by matched cluster",
    "patients as independent",
    "Efron",
    "relax",
    "null null",
)


@pytest.fixture(scope="module")
def helpful(records):
    return records.match(campaign(), **STUDY)


@pytest.fixture(scope="module")
def harmful(records):
    study = STUDY | {"estimand": "att", "censor_pairs": False}
    return records.match(campaign(hazard_ratio=2.5), **study)


@pytest.fixture(scope="module")
def fixed(records):
    return records.match(registry(200), covariates=["sex"], outcomes=["death"])


def words_of(result):
    page = result.report()
    return " ".join([*str(result).split(), visible(page), *figure_texts(page)])


def test_the_words_are_those_of_the_design(helpful):
    words = words_of(helpful)
    assert [phrase for phrase in OF_FIXED_GROUPS if phrase in words] == []
    for phrase in (
        "used at most once on a day, but may serve on several days and be treated later",
        "on any day from entered up to and including 50",
        "and so was their treated partner",
        "Breslow",
        "robust variance by person",
        "Crude estimates are from matching on the day alone",
        "`conditional` is empty, and `p_cmh` null",
        "The treated who found a match, by day",
    ):
        assert phrase in words


def test_the_effectiveness_is_one_minus_the_ratio_with_its_limits_swapped(helpful):
    for measure, label in (("risk_ratio", "RR) by 30 days"), ("hazard_ratio", "HR)")):
        row = row_of(helpful.effects, measure=measure, estimand="atm")
        said = f"{1 - row.estimate:.0%} ({1 - row.ci_high:.0%} to {1 - row.ci_low:.0%})"
        table = helpful.table2().set_index("Outcome")
        assert table.loc[f"  Effectiveness (1 - {label}", "Effect (95% CI)"] == said
        assert said in str(helpful)


@pytest.mark.parametrize(
    ("ratios", "said"),
    [
        ((0.05, 0.012, 0.2), "95.0% (80.0% to 98.8%)"),
        ((0.8, 0.64, 0.998), "20.0% (0.2% to 36.0%)"),
        ((1.5, None, None), "-50% (no interval)"),
        ((None, None, None), "not defined"),
    ],
)
def test_an_effectiveness_is_never_rounded_to_none_or_all(ratios, said):
    row = dict(zip(("estimate", "ci_low", "ci_high"), ratios, strict=True))
    assert effectiveness.text(row) == said


def test_a_harm_is_called_one_and_the_methods_follow_the_settings(harmful):
    words = words_of(harmful)
    assert "the treated had the higher risk." in words and "An effectiveness below 0" in words
    assert "but not their treated partner" in words and "all 1:1 matchings" not in words


def test_fixed_groups_have_no_effectiveness_and_no_days(fixed):
    assert "Effectiveness" not in str(fixed) + fixed.table2().to_string()
    with pytest.raises(dem.DemError, match="matched day by day, with `treated_on`"):
        fixed.plot("days")


def test_table_1_gives_no_counts_before_matching(helpful):
    row, stored = (
        row_of(helpful.table1(), Characteristic="  M"),
        row_of(helpful.balance, level="M"),
    )
    assert row["Not yet treated, before"] == f"{stored.mean_control_before:.1%}"


def test_the_days_that_are_drawn_are_those_of_the_table(records):
    result = records.match(campaign(300), **STUDY | {"outcomes": None, "min_cell": 0})
    paired, everyone = (patch.get_data() for patch in result.plot("days").axes[0].patches)
    places = np.searchsorted(paired.edges, result.days.day)
    assert list(paired.values[places]) == list(result.days.pairs)
    assert list(everyone.values[places]) == list(result.days.treated)
    assert "no outcome was analysed" in visible(result.report())


def test_a_study_with_no_pairs_says_so(records):
    people = campaign(100).assign(district=lambda f: f.vaccinated.fillna(-1))
    result = records.match(people, **STUDY)
    assert "Nobody has a match on the day of their treatment" in visible(result.report())
    assert result.plot("days").axes


def test_a_band_runs_through_the_steps_that_have_one(helpful):
    curve = record_of(helpful).shown(masked=False).curves["ill"].groups["control"]
    (low, high), rises = curve.band, curve.risks > 0
    assert (low < curve.risks)[rises].all() and (curve.risks < high)[rises].all()
    steps = helpful.survival.query("arm == 'control' and events > 0")
    last = np.searchsorted(curve.times, steps.time, side="right") - 1
    assert curve.risks[last] == pytest.approx(list(steps.risk))
    known = steps.ci_low.notna().to_numpy()
    assert 0 < known.sum() < len(steps)
    assert low[last][known] == pytest.approx(list(steps.ci_low[known]))


def test_a_collation_says_where_the_designs_differ(helpful, harmful, fixed):
    collation = dem.collate({"Main": helpful, "Other": harmful, "Fixed": fixed})
    text = " ".join(str(collation).split())
    assert "the partner stays here, and is censored too in 'Main'" in text
    assert "two fixed groups in 'arm', and 'Main' matches day by day on 'vaccinated'" in text
    assert collation.plot().axes


@pytest.mark.parametrize(
    ("ending", "read"),
    [
        ("csv", pd.read_csv),
        ("xlsx", pd.read_excel),
        ("dta", pd.read_stata),
        ("parquet", pd.read_parquet),
    ],
)
def test_the_days_are_exported_as_dates(records, tmp_path, ending, read):
    days = pd.to_datetime(["2021-03-01", "2021-03-04", None, None])
    people = pd.DataFrame({"vaccinated": days, "sex": list("FMFM")})
    result = records.match(people, **BY_DAY, covariates=["sex"])
    file = tmp_path / f"days.{ending}"
    export(result, Request("days"), str(file), overwrite=False, quiet=True)
    assert list(pd.to_datetime(read(file).day)) == list(days[:2])
    assert list(read(file).controls) == [3, 2]


@pytest.mark.parametrize(("ill_on", "is_masked"), [(40, False), (15, True)])
def test_a_later_horizon_is_masked_by_the_people_behind_its_rise(records, ill_on, is_masked):
    """In district B, two controls fall ill on day 30 after their only match."""
    rows = [("A", day, 100, 0) for day in range(45)] + [("A", None, 100, 0)] * 50
    rows += [("A", 0, 10, 1)] * 10 + [("A", None, ill_on, 1)] * 20
    rows += [("B", 0, 100, 0)] + [("B", None, 30, 1)] * 2
    people = pd.DataFrame(rows, columns=["district", "vaccinated", "last_day", "ill"])
    outcomes = {"ill": {"time": "last_day", "at": [20, 50], "unit": "days"}}
    result = records.match(people, **BY_DAY, covariates=["district"], outcomes=outcomes)
    findings = record_of(result).shown().findings
    assert {f.time: f.masked for f in findings} == {20: False, 50: is_masked, None: False}
