"""spark-submit with Spark's own Hive metastore: a table goes in, and tables come out."""

import json
import os
import re
import signal
import subprocess

import pytest

import dem_spark as dem
from dem_spark.engine.metastore import catalog_options
from tests.cohorts import registry
from tests.conftest import QUICK, ROOT, with_options
from tests.processes.running import JOB, run, wait_for

SUBMIT = ["spark-submit", "--master", "local[2]"]
STUDY = "treatment: arm\ntreated: t\ncovariates: [sex, grade]\noutcomes: [death]\n"


@pytest.mark.slow
def test_a_job_is_killed_and_retried_and_another_process_queries_it(submitting, tmp_path):
    environment = with_options(submitting, QUICK | {"spark.sql.shuffle.partitions": "2"})
    patients = registry(300)
    patients.to_parquet(tmp_path / "patients.parquet", index=False)
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf" / "study.yaml").write_text(f"{STUDY}table: studies.patients\n")

    def sql(statements):
        done = run(["spark-sql", "--master", "local[1]", "-e", statements], environment, tmp_path)
        return [line.split("\t") for line in done.stdout.splitlines()]

    sql(
        "CREATE SCHEMA studies; CREATE TABLE studies.patients STORED AS TEXTFILE AS "
        f"SELECT * FROM parquet.`{tmp_path / 'patients.parquet'}`"
    )
    job = [*SUBMIT, "--files", "conf/study.yaml", str(JOB), "--config", "study.yaml"]
    job += ["--publish", "studies.valve", "--output", "out"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(job, env=environment, cwd=tmp_path, start_new_session=True, **quiet) as p:
        try:
            tables = tmp_path / "spark-warehouse" / "studies.db"
            wait_for(lambda: list(tables.glob("valve_effects/*")), p, pause=0.005)
        finally:
            os.killpg(p.pid, signal.SIGKILL)
    assert not (tmp_path / "out").exists()

    done = run(job, environment, tmp_path)
    assert "as studies.valve_effects" in done.stdout + done.stderr
    page = (ROOT / "docs/deployment.md").read_text(encoding="utf-8")
    (documented,) = re.findall(r"```sql\n(.*?)```", page, re.S)
    *effects, _, (count,), (manifest,) = sql(
        documented.replace("main.", "").replace("warnings", "length(warnings)")
        + "SELECT count(*) FROM studies.valve_weights;"
        + "SELECT get_json_object(manifest, '$.inputs') FROM studies.valve_manifest"
    )
    # The mean over all matchings, by its definition.
    cells = patients.groupby(["sex", "grade", "arm"]).death.agg(["mean", "size"]).unstack().dropna()
    pairs = cells["size"].min(axis=1)
    difference = (pairs * (cells["mean"].t - cells["mean"].c)).sum() / pairs.sum()
    (estimate,) = (float(row[4]) for row in effects if row[3] == "difference")
    assert estimate == pytest.approx(difference, rel=1e-12)
    assert int(count) == dem.load(tmp_path / "out").manifest["rows"]["read"] == 300
    assert json.loads(manifest) == [{"table": "studies.patients"}]


ICEBERG = {"spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog"}


@pytest.mark.only_spark
@pytest.mark.every_case
@pytest.mark.parametrize(
    ("settings", "tables", "gets_hive"),
    [
        ({}, [], False),
        ({}, ["a.b"], True),
        ({"spark.sql.catalogImplementation": "in-memory"}, ["a.b"], False),
        (ICEBERG, ["lake.a.b"], False),
        (ICEBERG, ["lake.a.b", "a.b"], True),
        (ICEBERG | {"spark.sql.defaultCatalog": "lake"}, ["a.b"], False),
        (ICEBERG | {"spark.sql.defaultCatalog": "lake"}, ["spark_catalog.a.b"], True),
    ],
)
def test_which_sessions_get_the_metastore(spark, monkeypatch, settings, tables, gets_hive):
    context = spark.sparkContext
    conf = context.getConf().setAll(list(settings.items()))
    monkeypatch.setattr(context, "getConf", lambda: conf)
    assert bool(catalog_options(context, tables)) == gets_hive
