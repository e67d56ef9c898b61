"""Merged results equal one run over all rows."""

import numpy as np
import pandas as pd
import pytest

import dem_spark as dem
from tests.cohorts import STUDY, assert_same_figures, assert_terms_add_up, match, registry, rows

SETTINGS = {**STUDY, "relax": [{"drop": ["grade"]}], "weights": False}


@pytest.fixture(scope="module")
def folder(spark, tmp_path_factory):
    """Three years that differ in spelling, in their outcome's levels and in a column's type."""
    folder = tmp_path_factory.mktemp("years")
    years = dict(list(registry().astype({"grade": object}).groupby("year")))
    years[2014] = years[2014].assign(sex=lambda f: f.sex.str.upper()).query("home != 'care'")
    years[2015].loc[years[2015].index[:3], ["grade", "arm"]] = [
        ["x", "t"],
        ["x", "c"],
        [1, "other"],
    ]
    for year, patients in years.items():
        patients.to_csv(folder / f"{year}.csv", index=False)
        match(spark, folder / f"{year}.csv", **SETTINGS, output=folder / f"out-{year}")
    return folder


def merge(spark, results, **settings):
    return dem.merge(results, spark=spark, quiet=True, **settings)


def test_a_merge_of_a_merge_equals_one_run(spark, folder):
    merge(spark, [folder / "out-2013", folder / "out-2014"], output=folder / "two")
    merged = merge(spark, [folder / "two", folder / "out-2015"])
    single = match(spark, folder / "*.csv", **SETTINGS)
    assert_same_figures(merged, single)
    assert_terms_add_up(merged)
    columns = ["dem_cluster", "dem_n_treated", "dem_weight_control", "dem_round", "dem_match"]
    assert rows(merged.clusters.select(columns).orderBy(columns[0])) == rows(
        single.clusters.select(columns).orderBy(columns[0])
    )
    assert "Patients match across the sources" in repr(merged)
    assert not (folder / "two" / "weights").exists()
    assert len(merged.compare()) == len(single.compare())
    for needs_patients in (lambda: merged.weights, lambda: merged.unmatched, merged.pairs):
        with pytest.raises(dem.DemError, match=r"merged|no longer has its patients"):
            needs_patients()
    with pytest.raises(dem.DemError, match=r"2014.csv.*count twice"):
        merge(spark, [folder / "two", folder / "out-2014"])


def test_parts_of_one_input_are_counted_once_and_by_keeps_them_apart(spark, tmp_path):
    registry().to_parquet(tmp_path / "all.parquet")

    def run(where):
        return match(
            spark,
            tmp_path / "all.parquet",
            covariates=["sex"],
            by=["year"],
            outcomes=["death"],
            where=where,
        )

    early, late, both = run("year = 2013"), run("year = 2014"), run("year < 2015")
    merged = merge(spark, [early, late])
    assert_same_figures(merged, both)
    assert "only within their own source, kept apart by year" in " ".join(repr(merged).split())
    with pytest.raises(dem.DemError, match="overlap"):
        merge(spark, [early, late, both])


def test_different_definitions_and_the_same_dataframe_are_refused(spark):
    def run(patients, **settings):
        return match(spark, patients, covariates=["age"], **{"bins": {"age": [70]}, **settings})

    first = run(registry(60))
    with pytest.raises(dem.DemError, match=r"`bins` is .*70.* but .*75"):
        merge(spark, [first, run(registry(60, 2), bins={"age": [75]})])
    with pytest.raises(dem.DemError, match="the same DataFrame"):
        merge(spark, [first, run(registry(60))])
    counted = run(registry(60, 2).assign(n=2), count="n")
    everyone = pd.concat([registry(60), registry(60, 2), registry(60, 2)])
    assert_same_figures(merge(spark, [first, counted]), run(everyone), ["summary", "balance"])


def test_a_folder_is_not_merged_twice_or_replaced_by_its_merge(spark, folder):
    with pytest.raises(dem.DemError, match="named twice"):
        merge(spark, [folder / "out-*", folder / "out-2013"])
    with pytest.raises(dem.DemError, match="holds the input"):
        merge(spark, folder / "out-*", output=folder / "out-2013", overwrite=True)


def test_two_conditions_on_one_input_get_a_note_unless_a_value_keeps_them_apart(spark, tmp_path):
    registry().to_csv(tmp_path / "all.csv", index=False)
    young, old, women, men = (
        match(spark, tmp_path / "all.csv", covariates=["sex"], where=where)
        for where in ("age < 60", "grade = 1", "sex = 'Female'", "sex = 'Male'")
    )
    note = "shared patients cannot be ruled out"
    assert note in " ".join(repr(merge(spark, [young, old])).split())
    assert note not in " ".join(repr(merge(spark, [women, men])).split())


@pytest.mark.contract
def test_a_covariate_may_be_wider_in_a_later_result(spark):
    columns = [np.int8([1, 1]), [None, None], [1, 2.5], [2.5, 300]]
    parts = [
        match(spark, pd.DataFrame({"arm": list("tc"), "x": x}), covariates=["x"]) for x in columns
    ]
    assert merge(spark, parts).summary.pairs[0] == 3


@pytest.mark.parametrize(
    "words", [("False", "True"), pytest.param(("no", "yes"), marks=pytest.mark.thorough)]
)
def test_the_words_of_a_csv_meet_a_parquet_boolean(spark, tmp_path, words):
    typed = registry(120).assign(smoker=lambda p: p.grade > 3, alone=lambda p: p.home == "alone")
    typed[:60].to_parquet(tmp_path / "a.parquet")
    typed[60:].assign(smoker=lambda p: [words[v] for v in p.smoker]).to_csv(tmp_path / "b.csv")
    study = {"covariates": ["smoker"], "describe": ["alone"], "outcomes": ["death"]}
    files = [tmp_path / "a.parquet", tmp_path / "b.csv"]
    whole = match(spark, typed, **study)
    assert_same_figures(match(spark, files, **study), whole)
    merged = dem.merge([match(spark, file, **study) for file in files], spark=spark, quiet=True)
    assert_same_figures(merged, whole, ["summary", "effects"])
    assert list(merged.balance.smd_after) == list(whole.balance.smd_after)


@pytest.mark.thorough
def test_other_words_do_not(spark, tmp_path):
    typed = registry(40).assign(smoker=True)
    results = [
        match(spark, rows, covariates=["smoker"])
        for rows in (typed, typed.assign(smoker=["True", "unknown"] * 20))
    ]
    with pytest.raises(dem.DemError, match="values other than true and false"):
        dem.merge(results, spark=spark, quiet=True)
