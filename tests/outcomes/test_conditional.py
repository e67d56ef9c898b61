"""The table `conditional`, against estimates made patient by patient."""

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from dem_spark.outcomes.time.stratified import NO_EVENT_BESIDE_THE_OTHER
from dem_spark.stats.conditional import IGNORES_SITE
from dem_spark.stats.effects import NO_PAIRS
from tests import conditional_reference as reference
from tests.cohorts import followed, match, row_of
from tests.conftest import FORMAT_1

STATUS = {"time": "time", "event": 1, "censored": 0, "stratified": True}
KEYS = ["year", "ward", "sex"]


def cohort(rows=300):
    draw = np.random.default_rng(0)
    return followed(rows).assign(
        year=draw.choice([2013, 2014], rows),
        n=draw.choice([1, 1, 2, 40], rows),
        died=draw.integers(0, 2, rows),
        home=draw.choice(["alone", "care", "family"], rows),
        site=draw.choice(list("ABC"), rows),
    )


def clustered(patients, keys=KEYS):
    return patients.assign(cluster=patients.groupby(keys).ngroup(), event=patients.status == 1)


def assert_figures(result, expected, **where):
    row = row_of(result.conditional, **{"subgroup": "all", **where})
    assert (row.estimate, row.std_error) == pytest.approx(expected, rel=1e-10)


def assert_all_figures(result, patients, subgroup="all"):
    assert_figures(result, reference.hazard_ratio(patients), subgroup=subgroup, outcome="status")
    each = patients.loc[patients.index.repeat(patients.n)].reset_index()
    for outcome, level, event in (("died", None, each.died), ("home", "care", each.home == "care")):
        place = {"subgroup": subgroup, "outcome": outcome, "level": level}
        for measure in ("odds_ratio", "mh_odds_ratio"):
            expected = getattr(reference, measure)(reference.tables_of(each, event))
            assert_figures(result, expected, measure=measure, **place)


STUDY = {
    "covariates": ["ward", "sex"],
    "by": ["year"],
    "count": "n",
    "outcomes": {"status": STATUS, "died": "binary", "home": "categorical"},
}


@pytest.mark.contract
def test_the_estimates_hold_with_subgroups_counts_sites_and_pools(spark):
    patients = cohort(120)
    result = match(spark, patients, **STUDY, site="site", relax=[{"drop": ["ward"]}])
    alone = patients.groupby(KEYS).arm.transform("nunique") == 1
    patients = clustered(patients.assign(ward=patients.ward.mask(alone, 0)))
    assert result.rounds.query("round == 1").pairs.min() > 0
    assert_all_figures(result, patients)
    for year, own in patients.groupby("year"):
        assert_all_figures(result, own, f"year={year}")
    assert set(result.conditional.note) == {IGNORES_SITE}


@pytest.mark.thorough
@pytest.mark.usefixtures("distributed")
def test_a_merge_has_the_estimates_of_all_patients_if_one_part_asked(spark, tmp_path):
    patients, plain = cohort(), STUDY["outcomes"] | {"status": STATUS | {"stratified": False}}
    first = match(spark, patients[:150], **STUDY | {"outcomes": plain}, output=tmp_path / "a")
    match(spark, patients[150:], **STUDY, output=tmp_path / "b")
    assert set(first.conditional.outcome) == {"died", "home"}
    dem.merge([tmp_path / "a", tmp_path / "b"], spark=spark, quiet=True, output=tmp_path / "c")
    assert_all_figures(dem.load(tmp_path / "c"), clustered(patients))


def test_from_dates_a_window_and_a_competing_event_are_obeyed(spark):
    patients, start = clustered(cohort().assign(n=1), KEYS[1:]), pd.Timestamp("2020-01-01")
    end = start + pd.to_timedelta(patients.time, unit="D")
    days = {name: end.where(patients.status == i) for i, name in enumerate(["left", "ill", "dead"])}
    # An event after the competing one does not count.
    days["ill"] = days["ill"].fillna(days["dead"] + pd.Timedelta(days=1))
    outcome = {"date": "ill", "since": "start", "until": "left", "competing": "dead"}
    result = match(
        spark,
        patients.assign(start=start, **days),
        covariates=KEYS[1:],
        outcomes={"stroke": outcome | {"window": [2, 9], "stratified": True}},
    )
    inside = patients[patients.time > 2]
    assert_figures(
        result, reference.hazard_ratio(inside.assign(event=inside.event & (inside.time <= 9)))
    )


@pytest.mark.thorough
def test_a_million_ties_and_times_a_rounding_error_apart_are_efrons(spark):
    patients = clustered(cohort(40), ["sex"])
    patients["n"] = np.random.default_rng(1).choice([1, 15, 16, 1023, 10**6], 40)
    blurred = patients.assign(time=patients.time * (1 + 1e-15 * (patients.index % 3)))
    result = match(spark, blurred, covariates=["sex"], count="n", outcomes={"status": STATUS})
    assert_figures(result, reference.hazard_ratio(patients))


def test_a_hazard_ratio_that_is_not_finite_is_null_with_its_reason(spark):
    rows = [
        *[("late", "t", 1, 1), ("late", "c", 2, 1)],
        *[("none", "t", 1, 0), ("none", "c", 2, 0)],
        *[("alone", "t", 1, 1)],
        *[("tied", "t", 3, 1), ("tied", "c", 3, 1)],
    ]
    patients = pd.DataFrame(rows, columns=["kind", "arm", "time", "status"]).assign(sex="f")
    study = {"covariates": ["sex"], "by": ["kind"], "outcomes": {"status": STATUS}}
    table = match(spark, patients, **study).conditional.set_index("subgroup")
    assert table.note[table.estimate.isna()].to_dict() == {
        "kind=alone": NO_PAIRS,
        "kind=late": NO_EVENT_BESIDE_THE_OTHER,
        "kind=none": NO_EVENT_BESIDE_THE_OTHER,
    }
    assert table.estimate["kind=tied"] == pytest.approx(1)


@pytest.mark.thorough
@pytest.mark.parametrize(("sex", "note"), [("ff", NO_EVENT_BESIDE_THE_OTHER), ("fm", NO_PAIRS)])
def test_a_study_with_no_event_beside_the_other_group_has_its_row(spark, sex, note):
    patients = pd.DataFrame({"arm": ["t", "c"], "sex": list(sex), "time": [1, 2], "status": [0, 1]})
    table = match(spark, patients, covariates=["sex"], outcomes={"status": STATUS}).conditional
    assert list(table.note) == [note] and table.estimate.isna().all()


def test_the_result_of_an_earlier_release_has_the_table_empty():
    table = dem.load(FORMAT_1).conditional
    assert table.empty and "estimate" in table
