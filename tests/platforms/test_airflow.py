"""The DAG in real Airflow. DEM_TEST_AIRFLOW names the Python of its own environment."""

import json
import os
import shutil

import pytest
import yaml

import dem_spark as dem
from tests.cohorts import ARMS, assert_same_figures, match, registry
from tests.conftest import ROOT, needs_program
from tests.processes.running import JOB, run

pytestmark = pytest.mark.platform

STUDY = {**ARMS, "covariates": ["sex", "grade"], "outcomes": ["death"]}
PROGRAM = """
import runpy, sys
from datetime import datetime, timezone

dag = runpy.run_path(sys.argv[1])["dag"]
for task in dag.tasks:
    task.retries = 0
for year in sys.argv[2:]:
    state = dag.test(logical_date=datetime(int(year), 1, 1, tzinfo=timezone.utc)).state
    print("finished", year, getattr(state, "value", state))
"""


def test_a_run_and_a_backfill_merge_to_the_figures_of_one_run(spark, submitting, tmp_path):
    python = needs_program(os.getenv("DEM_TEST_AIRFLOW", "-"), "DEM_TEST_AIRFLOW is not set")
    source, results = tmp_path / "patients.parquet", tmp_path / "results"
    registry().to_parquet(source)
    (tmp_path / "study.yaml").write_text(yaml.safe_dump({**STUDY, "input": str(source)}))
    (tmp_path / "dags").mkdir()
    dag = shutil.copy(ROOT / "jobs" / "airflow_dag.py", tmp_path / "dags")
    # An earlier attempt at 2013 has left a result with other rows, which the backfill replaces.
    earlier = {"by": ["year"], "where": "year = 2013 AND id < 50", "weights": False}
    match(spark, source, **STUDY, **earlier, output=results / "periods" / "2013")
    airflow = {
        **submitting,
        "AIRFLOW_HOME": str(tmp_path / "airflow"),
        "AIRFLOW__CORE__DAGS_FOLDER": str(tmp_path / "dags"),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW_CONN_SPARK_DEFAULT": json.dumps({"conn_type": "spark", "host": "local[2]"}),
        "AIRFLOW_VAR_DEM_JOB": str(JOB),
        "AIRFLOW_VAR_DEM_CONFIG": str(tmp_path / "study.yaml"),
        "AIRFLOW_VAR_DEM_RESULTS": str(results),
    }
    run([python, "-m", "airflow", "db", "migrate"], airflow, tmp_path)
    printed = run([python, "-c", PROGRAM, dag, 2014, 2013], airflow, tmp_path).stdout
    states = [line for line in printed.splitlines() if line.startswith("finished ")]
    assert states == ["finished 2014 success", "finished 2013 success"], printed[-6000:]
    merged = dem.load(results / "all")
    assert list(merged.summary.subgroup.unique()) == ["all", "year=2013", "year=2014"]
    assert_same_figures(merged, match(spark, source, **STUDY, by=["year"], where="year < 2015"))
