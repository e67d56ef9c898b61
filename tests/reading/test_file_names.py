"""The column `dem_file`."""

import pytest

import dem_spark as dem
from tests.cohorts import STUDY, assert_same_figures, match, registry
from tests.reading.saving import chosen, column_of, opened, saved


@pytest.mark.contract
def test_the_groups_can_be_two_files(spark, tmp_path):
    patients = registry(200)
    for arm, name, format_ in (("t", "cases", "xlsx"), ("c", "controls", "parquet")):
        saved(patients[patients.arm == arm].drop(columns="arm"), tmp_path, format_, name)
    groups = {"treatment": "dem_file", "treated": "cases.xlsx", "control": "controls.parquet"}
    result = match(spark, tmp_path, **STUDY | groups)
    assert_same_figures(result, match(spark, patients, **STUDY))
    assert repr(result).startswith("DeM: cases.xlsx against controls.parquet")


@pytest.mark.parametrize("format_", ["csv", "large", "parquet"])
def test_files_of_one_name_are_told_apart(spark, tmp_path, format_):
    places = ["2013/kiel/a", "2014/kiel/a", "2014/bonn/A", "2014/bonn/b"]
    for number, place in enumerate(places):
        folder = (tmp_path / place).parent
        folder.mkdir(parents=True, exist_ok=True)
        saved(registry(4)[number : number + 1], folder, format_, place[-1])
    ending = ".csv" if format_ == "large" else f".{format_}"
    study = {"covariates": ["sex"], "by": ["dem_file"], "where": f"dem_file <> 'A{ending}'"}
    source = opened(spark, tmp_path, format_, **study)
    assert column_of(source, "dem_file") == [name + ending for name in (*places[:2], "A", "b")]
    assert chosen(source) == [1, 2, 4]


def test_a_name_that_two_files_share_misleads_neither_where_nor_a_merge(spark, tmp_path):
    for site in "ab":
        (tmp_path / site).mkdir()
        saved(registry(20, seed=site), tmp_path / site, "csv", "data")
    source = opened(spark, tmp_path, covariates=["sex"], where="dem_file <> 'data.csv'")
    assert "but `dem_file` holds 'a/data.csv', 'b/data.csv'" in source.warnings[0].text()
    results = [match(spark, tmp_path / site, covariates=["sex"], by=["dem_file"]) for site in "ab"]
    with pytest.raises(dem.DemError, match=r"different files called 'data\.csv'"):
        dem.merge(results, spark=spark)


def test_it_is_there_only_for_files_and_only_if_it_is_named(spark, tmp_path):
    source = opened(spark, saved(registry(4), tmp_path, "csv"), covariates=["sex"])
    assert "dem_file" not in source.read_whole().names
    with pytest.raises(dem.DemError, match="is no file, so it has no 'dem_file'"):
        match(spark, registry(4), covariates=["sex"], site="dem_file")
