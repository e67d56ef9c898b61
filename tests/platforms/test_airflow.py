"""The DAG under Airflow's own scheduler. DEM_TEST_AIRFLOW names the Python of its environment."""

import contextlib
import datetime
import json
import os
import re
import shlex
import shutil
import signal
import sqlite3
import subprocess

import pandas as pd
import pytest
import yaml

import dem_spark as dem
from tests.cohorts import ARMS, assert_same_figures, match, registry
from tests.conftest import FEW_PARTITIONS, QUICK, ROOT, needs_program, with_options
from tests.files.servers import free_port, listens
from tests.processes.running import JOB, run, wait_for

pytestmark = pytest.mark.platform

STUDY = {**ARMS, "covariates": ["sex", "grade"], "outcomes": ["death"]}
LAST = datetime.datetime.now(datetime.timezone.utc).year - 1
NO_DELAY = "for task in dag.tasks:\n    task.retry_delay = timedelta(seconds=1)\n"
# This notes each call of spark-submit, and fails the first. Spark is slow to start, so a call goes
# on to the real one only once the file `real` exists.
SUBMIT = """#!/bin/sh
cd {folder}
[ -e calls ] || first=yes
echo "$@" >> calls
[ -z "$first" ] || kill -KILL $$
[ ! -e real ] || exec {real} "$@"
"""


def dag_with(**constants):
    """The example, as a user edits it."""
    text = (ROOT / "jobs/airflow_dag.py").read_text()
    for name, value in constants.items():
        text, found = re.subn(rf"(?m)^{name}: .*", f"{name} = {value!r}", text)
        assert found == 1
    return text


@pytest.fixture
def python():
    return needs_program(os.getenv("DEM_TEST_AIRFLOW", "-"), "DEM_TEST_AIRFLOW is not set")


class Airflow(contextlib.ExitStack):
    def __init__(self, python, home, environment):
        super().__init__()
        self._command, self._home, self._port = [python, "-m", "airflow"], home, free_port()
        self._environment = environment | {
            "AIRFLOW_HOME": str(home),
            "AIRFLOW__API__BASE_URL": f"http://127.0.0.1:{self._port}",
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            "AIRFLOW__CORE__PARALLELISM": "1",
        }

    def __call__(self, *arguments):
        run([*self._command, *arguments], self._environment, self._home)

    def _serve(self, *arguments):
        log = self.enter_context((self._home / f"{arguments[0]}.log").open("w"))
        options = {"env": self._environment, "stdout": log, "stderr": log}
        process = subprocess.Popen([*self._command, *arguments], start_new_session=True, **options)
        self.callback(process.wait)
        self.callback(os.killpg, process.pid, signal.SIGKILL)
        return process

    def start(self):
        self("db", "migrate")
        self("dags", "reserialize")
        server = self._serve("api-server", "--host=127.0.0.1", f"--port={self._port}")
        wait_for(lambda: listens(self._port), server)
        self._scheduler = self._serve("scheduler", "--skip-serve-logs")

    def ended(self, count):
        """The kind of each run, whether it has a logical date, and how it ended."""

        def runs():
            with contextlib.closing(sqlite3.connect(self._home / "airflow.db", 60)) as database:
                found = database.execute(
                    "SELECT run_type, logical_date IS NOT NULL, state FROM dag_run "
                    "WHERE state IN ('success', 'failed') ORDER BY id"
                ).fetchall()
            return found if len(found) == count else None

        return wait_for(runs, self._scheduler, pause=0.5)


@pytest.mark.in_turn
def test_every_kind_of_run_and_a_retry_merge_to_the_figures_of_one(
    python, spark, submitting, tmp_path
):
    source, results, home = (tmp_path / name for name in ("in.parquet", "results", "airflow"))
    patients = registry()
    patients.assign(year=patients.year - 2015 + LAST).to_parquet(source)
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(STUDY))
    (home / "dags").mkdir(parents=True)
    # These names need no process that makes a schema and a table first.
    table = f"parquet.`{source}`"
    dag = dag_with(TABLE=table, PUBLISH="default.valve")
    (home / "dags/dem.py").write_text(dag + NO_DELAY)
    submit, real = tmp_path / "spark-submit", shutil.which("spark-submit", path=submitting["PATH"])
    submit.write_text(SUBMIT.format(folder=shlex.quote(str(tmp_path)), real=shlex.quote(real)))
    submit.chmod(0o755)
    variables = {
        "PATH": os.pathsep.join([str(tmp_path), submitting["PATH"]]),
        "AIRFLOW_CONN_SPARK_DEFAULT": json.dumps({"conn_type": "spark", "host": "local[2]"}),
        "AIRFLOW_VAR_DEM_JOB": str(JOB),
        "AIRFLOW_VAR_DEM_CONFIG": str(tmp_path / "study.yaml"),
        "AIRFLOW_VAR_DEM_RESULTS": str(results),
    }
    # The later years are stored already, and so are wrong rows that the backfill must replace.
    stored = {"by": ["year"], "where": f"year > {LAST - 2}", "weights": False}
    later = match(spark, None, table=table, **STUDY, **stored, output=results / "periods/later")
    shutil.copytree(later.path, results / f"periods/{LAST - 2}")

    # Other tests submit the job with Spark's defaults.
    quick = with_options(submitting, QUICK | FEW_PARTITIONS)
    with Airflow(python, home, quick | variables) as airflow:
        airflow.start()
        airflow("dags", "unpause", "dem_spark")
        airflow("dags", "trigger", "dem_spark", f'--conf={{"year": {LAST - 1}}}')
        airflow("dags", "trigger", "dem_spark")
        airflow.ended(3)
        (tmp_path / "real").touch()
        dates = [f"--from-date={LAST - 2}-01-01", f"--to-date={LAST - 2}-12-31"]
        airflow("backfill", "create", "--dag-id=dem_spark", "--max-active-runs=1", *dates)
        runs = airflow.ended(4)

    kinds = [("backfill", True), ("manual", False), ("manual", False), ("scheduled", True)]
    assert sorted(runs) == [(*kind, "success") for kind in kinds]
    calls = (tmp_path / "calls").read_text()
    years = re.findall(r"AND year = (\d+) .*/periods/\1 ", calls)
    assert years[0] == years[1]  # the killed attempt and its retry
    assert sorted(map(int, years[1:])) == [LAST - 2, LAST - 1, LAST, LAST]
    merged = dem.load(results / "all")
    assert_same_figures(merged, match(spark, source, **STUDY, by=["year"]))
    published = pd.read_parquet(tmp_path / "spark-warehouse/valve_summary")
    assert sorted(published.pairs) == sorted(merged.summary.pairs)


def test_it_serves_files_alone_and_takes_the_last_whole_year_by_hand(python, environment, tmp_path):
    (tmp_path / "dem.py").write_text(dag_with(TABLE=None, PUBLISH=None))
    script = (
        "import datetime, runpy, types\n"
        "now = datetime.datetime(2020, 6, 1)\n"
        "run = types.SimpleNamespace(logical_date=now, run_after=now)\n"
        "names = runpy.run_path('dem.py')\n"
        "words = [word for task in names['dag'].tasks for word in task.application_args]\n"
        "print(*(word.partition('=')[0] for word in words if word.startswith('--')))\n"
        "print(names['period'](None, run), names['period'](2020, run))"
    )
    done = run([python, "-c", script], environment | {"AIRFLOW_HOME": str(tmp_path)}, tmp_path)
    flags, years = done.stdout.splitlines()[-2:]
    assert flags == "--config --where --by --output --overwrite --output --overwrite"
    assert years == "2019 2020"
