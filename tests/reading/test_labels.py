"""Codes and their labels, in Stata files."""

import pandas as pd
import pytest

import dem_spark as dem
from tests.cohorts import match
from tests.reading.saving import chosen, column_of, opened, saved, table

LABELS = {
    "arm": {1: "valve", 2: "surgery"},
    "nyha": {1: "I", 2: "II", 3: "III", 4: "IV", 9: "not asked"},
    "fate": {1: "alive", 2: "dead", 3: "lost"},
    "age": {90: "90 or older"},
}
PATIENTS = table(
    arm=[1, 2, 1, 2, 1, 2, 1, 2],
    nyha=[1, 2, 3, 4, 9, 9, 3, 3],
    fate=[2, 1, 2, 2, 1, 1, 3, 1],
    age=[52, 52, 90, 67, 52, 52, 90, 90],
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return saved(PATIENTS, tmp_path_factory.mktemp("labels"), "dta", value_labels=LABELS)


@pytest.mark.contract
@pytest.mark.parametrize(
    ("treated", "control", "event", "no_event", "na", "recoding"),
    [
        (1, "surgery", 2, 1, 9, {"groups": {"nyha": {"mild": [1, 2], "severe": [3, "IV"]}}}),
        ("Valve", 2, "dead", "alive", "not asked", {"bins": {"nyha": ["III"]}}),
    ],
)
def test_code_and_label_both_work_in_every_setting(
    spark, path, treated, control, event, no_event, na, recoding
):
    result = match(
        spark,
        path,
        treated=treated,
        control=control,
        covariates=["nyha"],
        outcomes={"fate": {"event": event, "no_event": no_event}},
        na={"nyha": [na]},
        missing="drop",
        **recoding,
    )
    row = result.summary.iloc[0]
    assert (row.pairs, row.matched_clusters, row.mean_treated, row.mean_control) == (2, 2, 1, 0.25)


@pytest.mark.contract
@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ("fate = 2", [0, 2, 3]),
        ("fate IN ('Dead', 3)", [0, 2, 3, 6]),
        ("fate <> 'alive'", [0, 2, 3, 6]),
        ("nyha BETWEEN 3 AND 4", [2, 3, 6, 7]),
        ("nyha < 'III'", [0, 1]),
        ("nyha LIKE 'not%'", [4, 5]),
        ("coalesce(fate, 0) = 2 OR if(id > 0, fate, fate) >= 3", [0, 2, 3, 6]),
        ("nvl(nyha, 0) <> 9 AND greatest(nyha, fate) >= 3", [2, 3, 6, 7]),
        ("2 IN (fate, nyha)", [0, 1, 2, 3]),
        ("nyha < fate", [0]),
        ("age > 60", [2, 3, 6, 7]),
        ("age = '90 or older'", [2, 6, 7]),
    ],
)
def test_where_takes_codes_and_labels(spark, path, where, ids):
    assert chosen(opened(spark, path, where=where)) == ids
    as_numbers = {"covariates": ["nyha", "age"], "bins": {"nyha": [3], "age": [60]}}
    assert chosen(opened(spark, path, where=where, **as_numbers)) == ids


def test_a_code_for_unknown_among_numbers_gets_a_warning(spark, path):
    bins = {"nyha": [3], "age": [60]}
    (warning,) = opened(spark, path, covariates=list(bins), bins=bins).warnings
    assert "'nyha' has labelled codes that were taken as numbers: 9 ('not asked')" in warning.text()


def test_labels_that_are_numbers_are_the_values(spark, tmp_path):
    path = saved(table(x=pd.Categorical([2013, 2014]).rename_categories(str)), tmp_path, "dta")
    source = opened(spark, path, where="x >= 2014", na={"x": 1})
    assert (column_of(source, "x"), chosen(source)) == ([2013, 2014], [1])


def two_files(folder, first, second, format_="dta"):
    options = {"value_labels": {"y": second}} if second else {}
    return [
        saved(table(y=[0, 1]), folder, "dta", "a", value_labels={"y": first}),
        saved(table(id=[2, 3], y=[0, 1]), folder, format_, "b", **options),
    ]


USUAL = {0: "alive", 1: "dead"}
BY_LABEL = {"outcomes": {"y": {"event": "dead"}}}


def test_files_that_code_a_label_differently_are_matched_by_label(spark, tmp_path):
    source = opened(spark, two_files(tmp_path, USUAL, {0: "dead", 1: "alive"}), **BY_LABEL)
    assert (column_of(source, "y"), source.warnings) == (["alive", "dead", "dead", "alive"], [])


@pytest.mark.parametrize("format_", ["dta", "csv"])
def test_a_file_with_no_labels_borrows_them_with_a_warning(spark, tmp_path, format_):
    source = opened(spark, two_files(tmp_path, USUAL, None, format_), **BY_LABEL)
    assert column_of(source, "y") == ["alive", "dead"] * 2
    assert f"b.{format_} has codes in 'y' with no labels" in source.warnings[0].text()


def test_reworded_labels_of_a_covariate_get_a_warning(spark, tmp_path):
    files = two_files(tmp_path, {0: "female", 1: "male"}, {0: "F", 1: "M"})
    assert (
        "label the codes of 'y' differently"
        in opened(spark, files, covariates=["y"]).warnings[0].text()
    )


@pytest.mark.parametrize(
    ("second", "settings"),
    [
        ({0: "dead", 1: "alive"}, {"outcomes": ["y"]}),
        ({0: "dead", 1: "alive"}, {"outcomes": {"y": {"event": 1}}}),
        ({0: "dead", 1: "alive"}, {"where": "y > 0"}),
        ({0: "dead", 1: "alive"}, {"covariates": ["y"], "na": [1]}),
        ({0: "alive", 1: "died"}, BY_LABEL),
    ],
)
def test_files_whose_labels_contradict_the_study_are_refused(spark, tmp_path, second, settings):
    with pytest.raises(
        dem.DemError, match=r"a\.dta and .*b\.dta label the codes of 'y' differently"
    ):
        match(spark, two_files(tmp_path, USUAL, second), **{"covariates": ["x"], **settings})


def test_results_whose_labels_contradict_each_other_are_not_merged(spark, tmp_path):
    def results(second, **settings):
        return [match(spark, file, **settings) for file in two_files(tmp_path, USUAL, second)]

    swapped = results({0: "dead", 1: "alive"}, covariates=["x"], outcomes=["y"])
    with pytest.raises(dem.DemError, match="label the codes of 'y' differently"):
        dem.merge(swapped, spark=spark)
    with pytest.raises(dem.DemError, match="'y' holds labels in result 1, but codes in result 2"):
        dem.merge(results(None, covariates=["y"]), spark=spark)
