"""The Asset Bundle is valid, and its task's parameters run."""

import re
from importlib.metadata import distribution

import pytest
import yaml

import dem_spark as dem
from dem_spark import demo
from dem_spark.engine.bridge import address
from dem_spark.engine.catalog import Catalog
from dem_spark.files.location import Location
from dem_spark.result.publishing import table_set
from tests.conftest import ROOT, needs

pytestmark = pytest.mark.platform

BUNDLE = yaml.safe_load((ROOT / "conf" / "databricks.yml").read_text())
JOBS = BUNDLE["resources"]["jobs"]


@pytest.mark.parametrize("name", JOBS)
def test_each_job_is_valid(name):
    job_type = needs("databricks.bundles.jobs").Job
    (task,) = job_type.from_dict(JOBS[name]).tasks
    environments = {item["environment_key"] for item in JOBS[name].get("environments", [])}
    assert (task.new_cluster and task.libraries) or task.environment_key in environments
    assert set(re.findall(r"\$\{var\.(\w+)", str(JOBS[name]))) <= set(BUNDLE["variables"])
    with pytest.raises(ValueError, match="taks"):
        job_type.from_dict({**JOBS[name], "taks": []})


def test_each_job_installs_the_new_wheel_and_the_extra_for_sas():
    (artifact,) = BUNDLE["artifacts"].values()
    assert artifact["type"] == "whl" and artifact["dynamic_version"] is True
    required = distribution("dem-spark").requires
    (extra,) = (line.partition(";")[0] for line in required if re.search("== .sas.$", line))
    (task,) = JOBS["dem_cluster"]["tasks"]
    (environment,) = JOBS["dem_serverless"]["environments"]
    assert task["libraries"] == [{"whl": "./dist/*.whl"}, {"pypi": {"package": extra}}]
    assert environment["spec"]["dependencies"] == ["./dist/*.whl", extra]


def test_the_task_reads_and_publishes_three_part_tables(spark, tmp_path, monkeypatch, request):
    (task, other) = (job["tasks"][0]["python_wheel_task"] for job in JOBS.values())
    assert task == other
    schema = "spark_catalog.bundle"
    table = f"{schema}.patients"
    spark.sql(f"CREATE SCHEMA {schema} LOCATION '{(tmp_path / 'schema').as_uri()}'")
    request.addfinalizer(lambda: spark.sql(f"DROP SCHEMA {schema} CASCADE"))
    demo.registry(spark, 2000).write.saveAsTable(table)
    values = {"table": table, "config": ROOT / "conf" / "study.yaml", "output": tmp_path / "out"}
    values["publish"] = f"{schema}.valve"
    # The shared session keeps its catalog in memory, which stands in for Unity Catalog here.
    monkeypatch.setattr(Catalog, "why_it_vanishes", lambda self, table: None)
    # Each table takes seconds to publish, and other tests look at them all.
    every = table_set.contents
    monkeypatch.setattr(table_set, "contents", lambda *given: {"effects": every(*given)["effects"]})
    arguments = [
        re.sub(r"\$\{var\.(\w+)\}", lambda found: str(values[found[1]]), f"--{key}={value}")
        for key, value in task["named_parameters"].items()
    ]
    monkeypatch.setattr("sys.argv", ["python_wheel", *arguments])
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "17.3")
    (entry,) = distribution(task["package_name"]).entry_points.select(name=task["entry_point"])
    assert entry.load()() is None
    result = dem.load(tmp_path / "out")
    assert result.manifest["rows"]["read"] == 2000
    published = spark.table(f"{schema}.valve_effects").collect()
    assert sorted(row.estimate for row in published) == sorted(result.effects.estimate)


@pytest.mark.parametrize("given", ["/Volumes/main/a/b/out", "dbfs:/Volumes/main/a/b/out"])
def test_python_and_spark_get_the_same_volume_path(spark, monkeypatch, given):
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "17.3")
    location = Location.of(given)
    assert location.path == address(spark, location) == "/Volumes/main/a/b/out"
