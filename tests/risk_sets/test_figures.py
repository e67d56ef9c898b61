"""Risk sets through the whole pipeline, against tests/risk_set_reference.py."""

import random

import pandas as pd
import pytest

import dem_spark as dem
from tests.conftest import SHARED_DATA, above_thresholds
from tests.risk_sets.campaigns import INFECTION, KINDS, STUDY, Kind, as_dates, campaigns, on_axis
from tests.risk_sets.comparing import (
    KNOWN_STUDIES,
    assert_balance,
    assert_equals_reference,
    assert_known_figures,
    assert_weights,
)

SPANS = ["person", "registered"]
TIMED = {"time": "last_seen", "status": "status", "event": "infected", "censored": "moved"}
ADMISSION = {"date": "admitted", "until": ["died", "moved"], "at": [4]}


def without(settings, *names):
    return {name: value for name, value in settings.items() if name not in names}


def checked(spark, people, settings):
    result = dem.match(people, spark=spark, quiet=True, **settings)
    return result, assert_equals_reference(result, people, settings)


@pytest.mark.contract
@pytest.mark.usefixtures("running_sums")
def test_running_sums_give_the_figures_of_the_listed_appearances(spark):
    outcomes = {"infection": INFECTION | {"window": [2, 9]}}
    settings = without(STUDY, "by") | {"describe": ["pulse"], "site": "clinic"}
    result, study = checked(spark, as_dates(campaigns(11)), settings | {"outcomes": outcomes})
    assert_weights(result, study, SPANS)
    assert_balance(result, study, numbers=["pulse"])


@pytest.mark.thorough
@pytest.mark.usefixtures("running_sums")
def test_subgroups_that_are_matched_in_turns_equal_the_reference(spark, monkeypatch):
    people = on_axis(campaigns(12), step=0.1, origin=-0.4)
    monkeypatch.setattr("dem_spark.engine.partitions.ROWS_AT_ONCE", len(people) // 3)
    settings = STUDY | {"outcomes": {"infection": TIMED | {"at": [0.3, 0.6]}}, "site": "clinic"}
    assert_weights(*checked(spark, people, settings), SPANS)


@pytest.mark.thorough
def test_times_that_are_too_many_are_rounded_with_a_notice(spark, monkeypatch):
    people, draw = on_axis(campaigns(13), step=1, origin=0), random.Random(13)
    shifts = {person: draw.random() / 2 for person in people.person}
    people["vaccinated"] += people.person.map(shifts)
    settings = without(STUDY, "by") | {"outcomes": {"infection": TIMED | {"at": [5]}}}
    exact = dem.match(people, spark=spark, quiet=True, **settings)
    monkeypatch.setattr(
        "dem_spark.totals.rounding.TIMES_AT_MOST", exact.survival.time.nunique() - 1
    )
    rounded = dem.match(people, spark=spark, quiet=True, **settings)
    assert any("rounded up" in warning for warning in rounded.warnings)
    for table, tolerance in (("rates", 1e-9), ("effects", 0.02)):
        expected = getattr(exact, table).estimate.tolist()
        assert getattr(rounded, table).estimate.tolist() == pytest.approx(expected, rel=tolerance)


def test_a_study_of_dates_with_every_option_equals_the_reference(spark):
    late = {"date": ["admitted", "died"], "until": ["moved", "2021-03-06"], "window": [2, 9]}
    settings = STUDY | {
        "eligible_until": ["left", "2021-02-28"],
        "covariates": ["district", "age"],
        "bins": {"age": [70]},
        "describe": ["pulse", "payer"],
        "site": "clinic",
        "outcomes": {"infection": INFECTION, "late": late | {"at": [5]}},
    }
    result, study = checked(spark, as_dates(campaigns(1)), settings)
    assert_weights(result, study, SPANS)
    assert_balance(result, study, numbers=["age", "pulse"], categories=["payer"])
    assert result.conditional.empty and result.summary.p_cmh.isna().all()


def test_att_without_censored_pairs_on_an_axis_of_tenths_equals_the_reference(spark):
    outcomes = {"infection": TIMED | {"at": [0.3, 0.6], "window": [0.1, 0.7]}}
    settings = STUDY | {"outcomes": outcomes, "estimand": "att", "censor_pairs": False}
    result, study = checked(spark, on_axis(campaigns(2), step=0.1, origin=-0.4), settings)
    assert_weights(result, study, SPANS)
    assert_balance(result, study, categories=["sex"])


def counted(seed, moves):
    people, draw = campaigns(seed, moves=moves), random.Random(seed)
    counts = {person: draw.choice([0, 1, 1, 1, 2, 3]) for person in people.person}
    return people.assign(n=people.person.map(counts))


@pytest.mark.thorough
def test_a_row_with_a_count_is_so_many_people(spark):
    settings = without(STUDY, "id") | {"count": "n", "site": "clinic"}
    settings |= {"describe": ["person_number"]}
    people = counted(3, moves=False).assign(person_number=lambda rows: rows.index)
    result, study = checked(spark, people, settings)
    assert_weights(result, study, ["person_number"])
    assert_balance(result, study, numbers=["person_number"])


VARIANTS = {
    "plain": {},
    "att": {"estimand": "att"},
    "alone": {"censor_pairs": False},
    "sites": {"site": "clinic", "estimand": "att"},
    "sites matched on": {"site": "clinic", "covariates": ["clinic"]},
    "two subgroup columns": {"by": ["sex", "payer"], "covariates": ["campaign"]},
    "time and status": {"outcomes": {"infection": TIMED | {"at": [1, 5, 15]}}},
    "two outcomes": {"outcomes": {"infection": INFECTION, "admission": ADMISSION}},
    "both forms": {"outcomes": {"infection": TIMED, "admission": ADMISSION}, "censor_pairs": False},
    "window opens": {"outcomes": {"infection": INFECTION | {"window": [3, None], "at": [2, 6]}}},
    "window closes": {"outcomes": {"infection": INFECTION | {"window": [0, 3]}}},
    "between days": {"outcomes": {"infection": INFECTION | {"window": [1.5, 7.5], "at": [4.5]}}},
    "defaults": {
        "follow_up": {"until": ["moved", 12], "at": [5]},
        "outcomes": {"infection": {"date": "infected", "competing": ["died"]}},
    },
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant_equals_the_reference(spark, name):
    people = campaigns(seed=10 + list(VARIANTS).index(name))
    result, study = checked(spark, people, STUDY | VARIANTS[name])
    assert_weights(result, study, SPANS)


@pytest.mark.thorough
@pytest.mark.parametrize("limits", [{}, {"eligible_from": 2, "eligible_until": 7}])
def test_a_study_with_no_id_and_no_subgroups_equals_the_reference(spark, limits):
    settings = without(STUDY, "id", "by", "eligible_from", "eligible_until") | limits
    checked(spark, campaigns(4, moves=False), settings)


@pytest.mark.thorough
def test_a_count_beside_an_id_is_so_many_people_with_the_same_rows(spark):
    result, study = checked(spark, counted(5, moves=True), STUDY | {"count": "n"})
    assert_weights(result, study, SPANS)


@pytest.mark.thorough
@pytest.mark.parametrize("censor_pairs", [True, False])
def test_tiny_campaigns_have_null_where_a_figure_is_not_defined(spark, censor_pairs):
    kinds = {f"tiny {size}": Kind(size, 1, uptake=0.25, infection=0.15) for size in range(1, 31)}
    checked(spark, campaigns(6, kinds), STUDY | {"censor_pairs": censor_pairs})


@pytest.mark.thorough
def test_days_that_are_never_tied_equal_the_reference(spark):
    people, draw = campaigns(7, {"plain": Kind(150)}, moves=False), random.Random(7)
    for day in ("vaccinated", "infected", "died", "moved"):
        people[day] = [round(value - draw.random(), 5) for value in people[day]]
    checked(spark, people, without(STUDY, "by"))


@pytest.mark.thorough
def test_a_study_that_is_treated_as_a_large_one_equals_the_reference(
    spark, distributed, monkeypatch, tmp_path
):
    above_thresholds(monkeypatch)
    people = as_dates(campaigns(8, KINDS | {"crowd": Kind(400, 1)}))
    people.to_parquet(tmp_path / "people.parquet", coerce_timestamps="us")
    settings = STUDY | {"site": "clinic"}
    result = dem.match(tmp_path / "people.parquet", spark=spark, quiet=True, **settings)
    assert_weights(result, assert_equals_reference(result, people, settings), SPANS)


@pytest.mark.thorough
def test_a_time_of_day_counts_as_its_day(spark):
    people, draw = as_dates(campaigns(9)), random.Random(9)
    for day in ("vaccinated", "infected", "died", "moved"):
        hours = {person: draw.randrange(24) for person in people.person}
        people[day] += pd.to_timedelta(people.person.map(hours), "h")
    checked(spark, people, STUDY)


@pytest.mark.parametrize(
    "name",
    [
        KNOWN_STUDIES[0],
        *(pytest.param(name, marks=pytest.mark.thorough) for name in KNOWN_STUDIES[1:]),
    ],
)
def test_each_known_study_gives_its_figures(spark, known_studies, name):
    study = known_studies[name]
    result = dem.match(SHARED_DATA / study["input"], spark=spark, quiet=True, **study["settings"])
    assert_known_figures(lambda table: getattr(result, table), study)
