"""How the work is done: scans, shuffles, and what is asked of the session."""

import re

import pytest
from pyspark.sql import functions as F

from dem_spark import cli
from dem_spark.errors import DemError
from tests.cohorts import STUDY, assert_same_figures, match, only_spark, registry

pytestmark = only_spark


@pytest.fixture
def counted(spark, tmp_path):
    """The registry, and how many times it has been scanned."""
    registry().to_parquet(tmp_path / "patients.parquet")
    seen = spark.sparkContext.accumulator(0)
    spy = F.udf(lambda: seen.add(1) is None, "boolean").asNondeterministic()
    return spark.read.parquet(str(tmp_path / "patients.parquet")).where(
        spy()
    ), lambda: seen.value / 400


def plan(frame):
    return frame._jdf.queryExecution().executedPlan().toString().split("== Initial Plan")[0]


@pytest.mark.usefixtures("distributed")
def test_the_clusters_take_one_scan_and_one_shuffle_and_no_python(
    spark, conf, tmp_path, monkeypatch
):
    conf("spark.sql.maxPlanStringLength", "10000000")
    registry().to_parquet(tmp_path / "patients.parquet")
    monkeypatch.setattr("dem_spark.engine.keeping.Keeper.keep", lambda self, frame, *_: frame)
    outcomes = {"death": "binary", "stay": "continuous"}
    result = match(spark, tmp_path, **{**STUDY, "outcomes": outcomes}, by=["year"])
    for table, scans, shuffles in ((result.clusters, 1, 1), (result.weights, 2, 1)):
        text = plan(table)
        assert (text.count("FileScan parquet"), text.count("Exchange hash")) == (scans, shuffles)
        assert "content" not in text  # the watch over the files asks only for their size and time
        assert not re.search("Python|SortAggregate|SinglePartition", text)


def test_patients_are_scanned_once_and_once_more_for_the_weights(spark, counted, tmp_path):
    patients, scans = counted
    settings = dict(spark.conf.getAll) if hasattr(spark.conf, "getAll") else None
    result = match(spark, patients, **STUDY, by=["year"], relax=[{"drop": ["sex"]}])
    result.diagnose()
    assert scans() == 1
    result.write(tmp_path / "out")
    assert scans() == 2
    assert result.weights.join(result.clusters, "dem_cluster").count() == 400
    assert scans() == 2
    assert settings is None or settings == dict(spark.conf.getAll)


def test_a_time_outcome_a_site_and_described_columns_take_no_further_scan(spark, counted, tmp_path):
    patients, scans = counted
    outcomes = {"home": {"time": "grade", "event": "care", "censored": "family", "at": [3]}}
    match(
        spark,
        patients,
        covariates=["sex"],
        outcomes=outcomes,
        site="year",
        describe=["age", "year"],
        output=tmp_path / "out",
        weights=False,
    )
    assert scans() == 1


def test_showing_a_result_runs_no_query(spark):
    result = match(spark, registry(), **STUDY)
    tracker = spark.sparkContext.statusTracker()
    before = max(tracker.getJobIdsForGroup())
    assert all([repr(result), result._repr_html_(), result.report(), len(result.compare())])
    assert max(tracker.getJobIdsForGroup()) == before


@pytest.fixture
def serverless(spark, monkeypatch):
    def refuse(*arguments, **options):
        raise RuntimeError("[NOT_SUPPORTED_WITH_SERVERLESS]")

    for name in ("persist", "unpersist", "cache", "checkpoint", "localCheckpoint"):
        monkeypatch.setattr(type(spark.range(1)), name, refuse)
    monkeypatch.setattr(type(spark.conf), "set", refuse)
    monkeypatch.setattr("dem_spark.engine.bridge.runs_here", lambda spark: False)
    monkeypatch.setattr(type(spark), "stop", refuse)


@pytest.mark.parametrize("setting", ["output", "scratch"])
def test_a_session_that_cannot_cache_scans_no_more(spark, counted, tmp_path, request, setting):
    usual = match(spark, registry(), **STUDY)
    request.getfixturevalue("serverless")
    patients, scans = counted
    result = match(spark, patients, **STUDY, **{setting: tmp_path / "folder"})
    assert result.clusters.count() == usual.manifest["rows"]["clusters"]
    assert scans() == (2 if setting == "output" else 1)
    assert_same_figures(result, usual)
    result.release()
    assert not list(tmp_path.glob("**/dem-scratch*"))


@pytest.mark.usefixtures("serverless")
def test_the_wheel_task_returns_or_raises_and_leaves_the_session(
    spark, tmp_path, monkeypatch, capsys
):
    registry().to_parquet(tmp_path / "patients.parquet")
    named = {
        "input": tmp_path,
        "treatment": "arm",
        "treated": "t",
        "covariates": "sex",
        "overwrite": "true",
    }
    monkeypatch.setattr("sys.argv", ["task", *(f"--{key}={value}" for key, value in named.items())])
    assert cli.task() is None
    printed = capsys.readouterr()
    assert "Pairs" in printed.out and "cannot cache" in printed.err
    with pytest.raises(DemError):
        cli.task(["--treatment=arm"])
    assert spark.range(3).count() == 3


def test_wide_conditions_do_not_swamp_the_optimiser(spark):
    """It takes 2^n steps to rename n columns under a condition on them all."""
    names = [f"x{i}" for i in range(40)]
    columns = [f"IF(id < 0, NULL, id DIV 2 % {i + 2}) AS {name}" for i, name in enumerate(names)]
    patients = spark.range(100).selectExpr("id", "IF(id % 2 = 0, 't', 'c') AS arm", *columns)
    result = match(
        spark, patients.localCheckpoint().dropna(), covariates=names, id="id", missing="drop"
    )
    assert (
        result.weights.join(result.clusters, "dem_cluster").where("dem_weight > 0").count() == 100
    )
    assert result.matched.join(patients, "id").count() == 100
    result.release()
    assert result.clusters.where("x0 = 1").count() == 25
