"""Neither the order of the rows, nor how they are split or stored, changes a figure."""

import pytest

import dem_spark as dem
from tests.risk_sets.campaigns import INFECTION, KINDS, STUDY, as_dates, campaigns
from tests.risk_sets.comparing import assert_equals_reference, assert_same_tables

SETTINGS = STUDY | {
    "covariates": ["district", "age"],
    "bins": {"age": [70]},
    "describe": ["pulse", "payer"],
    "site": "clinic",
}
PEOPLE = as_dates(campaigns(30, {name: KINDS[name] for name in ("plain", "scarce")}))


def match(spark, people, **settings):
    return dem.match(people, spark=spark, quiet=True, **SETTINGS | settings)


def sources(count):
    """Each has different people, with all their rows."""
    number = PEOPLE.groupby("person").ngroup()
    return [PEOPLE[number % count == part] for part in range(count)]


@pytest.fixture(scope="module")
def whole(spark):
    return match(spark, PEOPLE)


def test_a_merge_of_different_people_equals_one_run(spark, whole):
    merged = dem.merge([match(spark, part) for part in sources(2)], spark=spark, quiet=True)
    assert_same_tables(merged, whole)


@pytest.mark.thorough
def test_row_order_and_partitions_change_nothing(spark, whole, distributed, conf):
    conf("spark.sql.shuffle.partitions", "5")
    assert_same_tables(match(spark, PEOPLE.sample(frac=1, random_state=0)), whole)


@pytest.mark.thorough
def test_stored_results_load_and_merge_and_merge_again(spark, whole, tmp_path):
    folders = [tmp_path / name for name in "abc"]
    for folder, part in zip(folders, sources(3), strict=True):
        match(spark, part, output=folder, weights=False)
    dem.merge(folders[:2], spark=spark, quiet=True, output=tmp_path / "ab")
    dem.merge([folders[2], tmp_path / "ab"], spark=spark, quiet=True, output=tmp_path / "abc")
    assert_same_tables(dem.load(tmp_path / "abc"), whole)


@pytest.mark.thorough
def test_a_source_with_no_treated_lends_its_controls(spark, whole):
    """Some of it have a day of treatment, which comes too late. With none, it would be refused."""
    never = ~(PEOPLE.vaccinated < PEOPLE.last_seen)
    parts = [match(spark, PEOPLE[never]), match(spark, PEOPLE[~never])]
    assert_same_tables(dem.merge(parts, spark=spark, quiet=True), whole)


@pytest.mark.thorough
def test_sources_that_use_the_same_ids_hold_different_people(spark, whole):
    parts = [part.assign(person=part.groupby("person").ngroup()) for part in sources(2)]
    merged = dem.merge([match(spark, part) for part in parts], spark=spark, quiet=True)
    assert_same_tables(merged, whole)


@pytest.mark.thorough
def test_a_merge_takes_another_estimand_and_has_all_horizons(spark):
    parts = [
        match(spark, part, outcomes={"infection": INFECTION | {"at": [horizon]}})
        for part, horizon in zip(sources(2), INFECTION["at"], strict=True)
    ]
    merged = dem.merge(parts, spark=spark, quiet=True, estimand="att")
    assert_equals_reference(merged, PEOPLE, SETTINGS | {"estimand": "att"})


@pytest.mark.thorough
def test_files_that_split_a_persons_rows_change_nothing(spark, whole, tmp_path):
    for part in range(3):
        PEOPLE[part::3].to_csv(tmp_path / f"{part}.csv", index=False)
    assert_same_tables(match(spark, tmp_path), whole)
