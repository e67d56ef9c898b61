"""Counts over person-time."""

import json
import random

import openpyxl
import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.cli.shorthand import flag_value
from tests import rate_reference as reference
from tests.cohorts import assert_same_figures, match, row_of, rows

STUDY = {"covariates": ["ward"], "outcomes": {"y": {"per": "t", "unit": "years"}}}


def admitted(size=400, seed=1):
    """Many wards hold a lone patient of one group, and the sites differ in their effect."""
    draw, patients = random.Random(seed), []
    for _ in range(size):
        site, arm, time = draw.randint(1, 8), draw.choice("tcc"), round(draw.uniform(0, 4), 2)
        chance = 0.1 + (0.08 * site if arm == "t" else 0.1)
        patients.append(
            {
                "year": draw.choice([2013, 2014]),
                "ward": int(70 * draw.random() ** 2),
                "site": site,
                "arm": arm,
                "t": time,
                "y": sum(draw.random() < chance for _ in range(round(2 * time))),
            }
        )
    return pd.DataFrame(patients)


def assert_as_reference(result, patients, clusters, estimand, error, subgroup="all"):
    expected = reference.rates(patients.assign(cluster=clusters).to_dict("records"), estimand)
    for measure, figures in expected.items():
        row = row_of(result.rates, subgroup=subgroup, estimand=estimand, measure=measure)
        figures["std_error"] = figures[error]
        del figures["plain_error"], figures["site_error"]
        assert dict(row[list(figures)]) == pytest.approx(figures, rel=1e-11)


def ratio(result, estimand="atm"):
    return row_of(result.rates, subgroup="all", estimand=estimand, measure="rate_ratio")


@pytest.mark.parametrize("estimand", ["atm", "att", "atc", "ate"])
def test_rates_and_errors_are_those_of_the_patients(spark, estimand):
    patients = admitted()
    result = match(spark, patients, **STUDY, estimand=estimand)
    for name in (estimand, "crude"):
        assert_as_reference(result, patients, patients.ward, name, "plain_error")
    assert len(result.rates) == 4 and result.effects.empty and result.crude.empty


@pytest.mark.contract
def test_each_subgroup_has_its_rates_and_they_allow_for_sites(spark):
    patients = admitted(900)
    result = match(spark, patients, **STUDY, by=["year"], site="site")
    clusters = patients.year * 100 + patients.ward
    for estimand in ("atm", "crude"):
        assert_as_reference(result, patients, clusters, estimand, "site_error")
        year = patients[patients.year == 2014]
        assert_as_reference(result, year, year.ward, estimand, "site_error", "year=2014")
    assert 0 < ratio(result).p_interaction < 1 and 6 < ratio(result).degrees_of_freedom < 7


@pytest.mark.thorough
def test_a_relaxed_pool_is_one_cluster(spark):
    patients = admitted()
    relax = [{"bins": {"ward": {"width": 10}}}]
    result = match(spark, patients, **STUDY, relax=relax)
    is_exact = patients.groupby("ward").arm.transform("nunique") == 2
    pools = patients.ward.where(is_exact, 1000 + patients.ward // 10)
    assert_as_reference(result, patients, pools, "atm", "plain_error")
    exact = reference.rates(patients.assign(cluster=patients.ward).to_dict("records"), "atm")
    expected = [exact["rate_ratio"]["estimate"], ratio(result).estimate]
    assert list(result.rounds.estimate) == pytest.approx(expected, rel=1e-12)


@pytest.mark.thorough
def test_a_row_with_a_count_is_so_many_patients(spark):
    patients = admitted().assign(t=lambda table: table.t.round())
    counted = patients.value_counts().rename("n").reset_index()
    result = match(spark, counted, **STUDY, count="n", site="site")
    assert_as_reference(result, patients, patients.ward, "atm", "site_error")


def test_costs_over_seconds_lose_no_digits(spark):
    patients = admitted()
    patients = patients.assign(t=patients.t * 3.2e7, y=patients.y * 1234.56 + patients.t * 9e4)
    result = match(spark, patients, covariates=["ward"], outcomes={"y": {"per": "t"}})
    assert_as_reference(result, patients, patients.ward, "atm", "plain_error")


@pytest.mark.contract
def test_a_merge_of_stored_results_equals_one_run(spark, tmp_path):
    patients = admitted().assign(died=lambda table: (table.y > 2) * 1)
    outcomes = [{"died": {"time": "t"}}, STUDY["outcomes"]]
    study = {"covariates": ["ward"], "site": "site"}
    for (year, part), order in zip(patients.groupby("year"), (1, -1), strict=True):
        match(spark, part, **study, outcomes=outcomes[::order], output=tmp_path / str(year))
    merged = dem.merge(tmp_path / "20*", spark=spark, estimand="att")
    whole = match(spark, patients, **study, outcomes=outcomes, estimand="att")
    pd.testing.assert_frame_equal(merged.rates, whole.rates, rtol=1e-12, atol=0)
    assert_same_figures(merged, whole, ["summary", "effects"])
    clusters = pd.DataFrame(rows(merged.clusters))
    assert clusters.dem_y_per_sum_treated.sum() == pytest.approx(
        patients.t[patients.arm == "t"].sum()
    )


@pytest.mark.thorough
def test_a_merge_minds_the_unit(spark):
    first, second = admitted(), admitted(seed=2).assign(t=lambda table: table.t * 365)

    def run(patients, **unit):
        return match(spark, patients, covariates=["ward"], outcomes={"y": {"per": "t", **unit}})

    with pytest.raises(dem.DemError, match=r"`outcomes` is .*years.* but .*days"):
        dem.merge([run(first, unit="years"), run(second, unit="days")])
    assert any("same unit" in text for text in dem.merge([run(first), run(second)]).warnings)


@pytest.mark.contract
def test_the_right_heart_study_has_its_known_rates(spark, rhc):
    study = json.loads((rhc / "designs_expected.json").read_text())["per"]
    result = dem.match(rhc / study["input"], spark=spark, quiet=True, **study["settings"])
    for expected in study["rows"]:
        row = row_of(result.rates, **expected["keys"])
        assert dict(row[list(expected["figures"])]) == pytest.approx(expected["figures"], rel=1e-10)


@pytest.mark.contract
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("y", -1, r"count 'y' is negative, infinite .* in 2 rows \(first.*line 4\).*`na`"),
        ("t", -0.5, r"person-time 't' of 'y' is negative, infinite .* in 2 rows .*line 4.*`na`"),
        ("t", "inf", r"person-time 't' of 'y' is negative, infinite .* in 2 rows"),
        ("y", "twice", r"'y', holds text .*2 rows.*`na`"),
        ("t", "long", r"'t', holds text .*2 rows.*`na`"),
    ],
)
def test_a_bad_count_or_time_stops_the_run(spark, tmp_path, column, value, message):
    patients = admitted(60).astype(object)
    patients.loc[[2, 9], column] = value
    patients.to_csv(tmp_path / "in.csv", index=False)
    with pytest.raises(dem.DemError, match=message):
        match(spark, tmp_path / "in.csv", **STUDY)


@pytest.mark.thorough
@pytest.mark.parametrize("column", ["y", "t"])
def test_a_missing_count_or_time_follows_missing_outcomes(spark, column):
    patients = admitted().assign(died=0)
    patients.loc[:2, column] = None
    study = STUDY | {"outcomes": [STUDY["outcomes"], "died"]}
    with pytest.raises(dem.DemError, match=r"'y', or its time \('t'\), is missing in 3 rows"):
        match(spark, patients, **study)
    result = match(spark, patients, **study, missing_outcomes="drop")
    assert_as_reference(result, patients[3:], patients.ward[3:], "atm", "plain_error")


@pytest.mark.parametrize(
    ("change", "note", "has_difference"),
    [
        ({"y": 0}, "no events", True),
        ({"t": 0}, "no person-time", False),
        ({"ward": -1}, "no pairs", False),
    ],
)
def test_what_is_not_defined_is_null_with_a_note(spark, change, note, has_difference):
    patients = admitted()
    patients.loc[patients.arm == "t", list(change)] = list(change.values())
    result = match(spark, patients, **STUDY)
    difference = row_of(result.rates, estimand="atm", measure="rate_difference")
    assert pd.isna(ratio(result).estimate) and note in ratio(result).note
    assert pd.notna(difference.ci_low) == has_difference
    assert any(note.removeprefix("no ") in text for text in result.warnings)
    assert "nan" not in (repr(result) + result.report().split("<body>")[1][:1500]).split()


def test_a_cost_in_proportion_to_the_time_has_no_interval(spark):
    patients = admitted().assign(y=lambda table: table.t * table.arm.map({"t": 0.3, "c": 0.1}))
    row = ratio(match(spark, patients, **STUDY))
    assert row.estimate == pytest.approx(3) and "variance is zero" in row.note


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"per": "y"}, "and also its count"),
        ({"per": "arm"}, "and also the treatment"),
        ({"unit": "days"}, "needs `per`"),
        ({"per": "t", "unit": "weeks"}, "`unit` must be one of 'days', 'months', 'years'"),
        ({"per": "t", "at": 30}, "knows 'per', 'unit' for a count over person-time, not 'at'"),
    ],
)
def test_a_wrong_declaration_is_refused(declared, message):
    with pytest.raises(dem.DemError, match=message):
        match(None, admitted(9), covariates=["ward"], outcomes={"y": declared})


def test_a_flag_declares_it():
    assert flag_value("outcomes", ["y=per:t;unit:days"]) == [{"y": {"per": "t", "unit": "days"}}]
    with pytest.raises(dem.DemError, match="Join keys with ';'"):
        flag_value("outcomes", ["y=per:t,unit:days"])


def paired(events):
    """Each ward has 20 pairs. `events` has each ward's counts of the treated and of controls."""
    return pd.DataFrame(
        {"ward": ward, "arm": arm, "y": y, "t": 182.625}
        for ward, groups in enumerate(events)
        for arm, counts in zip("tc", groups, strict=True)
        for y in [*counts, *[0] * (20 - len(counts))]
    )


DAYS = {"covariates": ["ward"], "outcomes": {"y": {"per": "t", "unit": "days"}}}


def test_the_card_and_the_report_give_rates_per_1000_person_years(spark):
    result = match(spark, paired([([3] * 10, [1] * 10)] * 2), **DAYS)
    card = [" ".join(line.split()) for line in repr(result).splitlines()]
    assert "Total, weighted 60.00 20.00" in card and "Person-years, weighted 20.00 20.00" in card
    assert "Rate per 1,000 person-years 3,000.00 1,000.00" in card
    assert any(line.startswith("Rate difference +2,000 (") for line in card)
    assert "was 3,000.00 per 1,000 person-years with arm=t and 1,000.00" in result.report()
    assert "a ratio of 3.00 (95% CI" in result.report()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("treated", "masked"),
    [([40, 37], True), ([1] * 18, True), ([2] * 18, False), ([1] * 10, False)],
    ids=["few with an event", "few without", "no count of those without", "none small"],
)
def test_a_rate_is_masked_if_few_patients_stand_behind_it(spark, treated, masked):
    result = match(spark, paired([(treated, [2] + [1] * 9)]), **DAYS)
    assert (f">{sum(treated)}.00<" not in result.report()) == masked
    assert ("is masked, because" in result.report()) == masked


def test_a_subgroup_with_few_events_is_masked_with_a_companion(spark):
    wards = [([9, 9], [1] * 10), ([2] * 7, [1] * 10), ([3] * 11, [1] * 10), ([4] * 11, [1] * 10)]
    patients = paired(wards).assign(sex="f")
    study = DAYS | {"covariates": ["sex"], "by": ["ward"]}
    report = match(spark, patients, **study).report()
    assert [f">{r:.2f} <" in report for r in (1.8, 1.4, 3.3, 4.4)] == [False, False, True, True]


@pytest.mark.thorough
@pytest.mark.parametrize("excel", [False, True])
def test_a_duration_is_in_days_whatever_the_unit_says(spark, tmp_path, excel):
    patients = paired([([1] * 10, [1] * 10)]).assign(t=pd.Timedelta(hours=36))
    if excel:
        book = openpyxl.Workbook()
        for row in [list(patients), *patients.to_numpy().tolist()]:
            book.active.append(row)
        book.save(patients := tmp_path / "in.xlsx")
    with pytest.raises(dem.DemError, match=r"'t' is a duration.*Set `unit` to days"):
        match(spark, patients, **STUDY)
    result = match(spark, patients, **DAYS)
    assert ratio(result).person_time_treated == 30
    assert not any("duration" in text for text in result.warnings)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("column", "value", "warning"),
    [
        ("t", 99999, "The value 99999 stands out from the others in 't'"),
        ("y", 999, "The value 999 stands out from the others in 'y'"),
        ("t", 600, "over 125 years of person-time, if it is in years"),
        ("t", 4.5, None),
    ],
)
def test_a_code_or_a_time_in_another_unit_gets_a_warning(spark, column, value, warning):
    patients = admitted(900)
    patients.loc[:2, column] = value
    result = match(spark, patients, **STUDY)
    assert [warning in text for text in result.warnings] == ([True] if warning else [])
    assert f"value {value}" not in result.report()


@pytest.mark.thorough
def test_with_no_ratio_the_headline_and_the_plot_give_the_difference(spark):
    patients = paired([([], [1] * 10)] * 2).assign(sex="f")
    result = match(spark, patients, **DAYS | {"covariates": ["sex"], "by": ["ward"]})
    assert "a difference of -1,000 per 1,000 person-years (95% CI" in result.report()
    drawn = [text.get_text() for text in result.plot("forest", measure="rate_difference").texts]
    assert "y, rate difference" in drawn


@pytest.mark.thorough
@pytest.mark.parametrize(("patients", "warned"), [(1, False), (30, True)])
def test_a_code_just_above_the_other_times_gets_a_warning_if_many_have_it(spark, patients, warned):
    table = admitted(900).assign(t=lambda table: table.t * 180)
    table.loc[: patients - 1, "t"] = 999
    assert any("value 999" in text for text in match(spark, table, **DAYS).warnings) == warned
