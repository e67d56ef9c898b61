"""Which engine a process starts where both are installed, and Sail's limits."""

import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

import pytest

import dem_spark as dem
from tests.cohorts import assert_same_figures, registry
from tests.conftest import ENGINE, FORMAT_1, needs_program
from tests.processes.running import COMMAND, run

pytestmark = pytest.mark.skipif(ENGINE != "sail", reason="starts the default engine")

STUDY = ["run", "--input=a.csv", "--treatment=arm", "--treated=t", "--covariates=sex,grade"]
MATCH = "dem.match(patients, treatment='arm', treated='t', covariates=['sex', 'grade'], id='id')"
SPARK_ONLY = "java_method('java.lang.Math', 'abs', year) = '2013'"


@pytest.fixture
def folder(tmp_path):
    registry().to_csv(tmp_path / "a.csv", index=False)
    return tmp_path


@pytest.fixture
def no_java(environment):
    return {**environment, "PATH": str(Path(sys.executable).parent), "JAVA_HOME": ""}


@pytest.fixture
def with_java(environment):
    needs_program("java", "needs Java")
    return environment


def failing(arguments, environment, cwd):
    done = subprocess.run(arguments, env=environment, cwd=cwd, capture_output=True, text=True)
    assert (done.returncode > 0, "Traceback" in done.stderr) == (True, False)
    return done.stderr


def test_the_command_takes_sail_and_names_it(environment, tmp_path):
    behind_proxy = {**environment, "grpc_proxy": "closed://", "https_proxy": "closed://"}
    done = run([*COMMAND, "demo", "--output=out", "--quiet"], behind_proxy, tmp_path)
    assert "Computed by Sail" in done.stdout
    assert done.stderr == f"The result is in {tmp_path / 'out'}; open report.html there.\n"
    assert dem.load(tmp_path / "out").manifest["versions"]["engine"] == "sail"
    assert "pairs" in run([*COMMAND, "diagnose", "out"], environment, tmp_path).stdout


def test_python_without_java_or_a_file_takes_a_frame_of_over_128_mb(no_java, tmp_path):
    program = f"""
import subprocess, sys, numpy as np, pandas as pd, dem_spark as dem
i = np.arange(600_000)
patients = pd.DataFrame(np.random.default_rng(1).random((len(i), 30))).add_prefix("x")
patients = patients.assign(id=i, arm=np.where(i % 3, "c", "t"), sex=i % 2, grade=i % 5)
result = {MATCH}
found = result.matched.selectExpr("sum(x29)").first()[0]
print(result.summary.pairs[0], np.isclose(found, patients.x29.sum()), flush=True)
child = "import os; print('SPARK_CONNECT_MODE_ENABLED' in os.environ)"
subprocess.run([sys.executable, "-c", child])
"""
    done = run([sys.executable, "-c", program], no_java, tmp_path)
    assert done.stdout == "200000 True\nFalse\n"


def test_without_java_a_job_for_spark_says_what_to_do(no_java, folder):
    assert "leave out `memory`" in failing([*COMMAND, *STUDY, "--memory=1g"], no_java, folder)
    said = failing([*COMMAND, *STUDY, "--where", SPARK_ONLY], no_java, folder)
    assert "This ran on Sail, and Spark may be able to do it" in said


def test_sail_stops_with_advice_where_its_memory_ends(no_java, folder):
    tiny = {**no_java, "SAIL_RUNTIME__MEMORY_POOL__GREEDY__MAX_SIZE": "1000"}
    assert "Sail ran out of memory" in failing([*COMMAND, *STUDY, "--output=out"], tiny, folder)
    assert not (folder / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "start"),
    [
        (["demo", "--output=out"], "to the `output` {}/out"),
        (["demo", "--csv=a.csv"], "{}/a.csv"),
        (["export", FORMAT_1, "--to=a.xlsx"], "{}/a.xlsx"),
    ],
)
def test_a_disk_that_takes_no_more_is_no_failure_of_sail(arguments, start, environment, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))"
    program = f"{limit}\nfrom dem_spark.cli import main\nmain()"
    command = [sys.executable, "-c", program, *arguments, "--quiet"]
    said = failing(command, environment, tmp_path)
    assert said.startswith(f"error: Cannot write {start.format(tmp_path)}")
    assert ("File too large" in said, list(tmp_path.iterdir())) == (True, [])


def test_a_workbook_that_the_disk_refuses_gets_no_traceback(environment, tmp_path):
    program = f"""
import errno, io
from dem_spark.cli import main
from dem_spark.export import excel

class Full(io.BytesIO):
    def write(self, data):
        raise OSError(errno.ENOSPC, "No space left on device")

excel.open = lambda *arguments: Full()
main(["export", {str(FORMAT_1)!r}, "--table=table1", "--to=a.xlsx", "--quiet"])
"""
    said = failing([sys.executable, "-c", program], environment, tmp_path)
    assert "No space left" in said and len(said.splitlines()) == 1


def test_a_damaged_file_is_named_and_is_no_failure_of_sail(environment, folder):
    registry()[["arm", "sex", "grade"]].to_parquet(folder / "a.parquet")
    with (folder / "a.parquet").open("r+b") as file:
        file.seek(4)
        file.write(b"\xff" * 60)
    arguments = [*COMMAND, *STUDY[:1], "--input=a.parquet", *STUDY[2:], "--quiet"]
    said = failing(arguments, environment, folder)
    assert said.startswith(f"error: {folder / 'a.parquet'} is not a whole Parquet file")


def test_a_reader_that_stops_early_gets_no_traceback(environment):
    arguments = [*COMMAND, "compare", FORMAT_1]
    with subprocess.Popen(arguments, env=environment, stdout=PIPE, stderr=PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.both_engines
@pytest.mark.slow
@pytest.mark.parametrize("where", [SPARK_ONLY, "rint(year - 0.5) = 2012"])
def test_spark_does_what_sail_cannot_or_does_otherwise(with_java, folder, where):
    inherited = {**with_java, "SPARK_CONNECT_MODE_ENABLED": "1"}
    done = run([*COMMAND, *STUDY, "--output=a", "--where", where], inherited, folder)
    assert ("so Spark does it" in done.stderr, "Computed by Spark" in done.stdout) == (True, True)
    assert "FutureWarning" not in done.stderr
    run([*COMMAND, *STUDY, "--output=b", "--where", "year = 2013"], with_java, folder)
    assert_same_figures(dem.load(folder / "a"), dem.load(folder / "b"), ["summary", "balance"])


@pytest.mark.both_engines
@pytest.mark.slow
def test_python_takes_spark_and_results_of_both_engines_live_side_by_side(with_java, folder):
    program = f"""
import dem_spark as dem
patients = "a.csv"
results = [{MATCH}, {MATCH[:-1]}, engine="sail")]
for result in results:
    print(result.manifest["versions"]["engine"], result.pairs().count() == result.summary.pairs[0])
"""
    done = run([sys.executable, "-c", program], with_java, folder)
    assert done.stdout == "spark True\nsail True\n"


def test_sail_leaves_no_fork_handler_that_could_keep_java_from_starting(environment, tmp_path):
    program = """
import os
from dem_spark.engine.sail import sail_session
sail_session()
from grpc._cython import cygrpc
print(cygrpc.is_fork_support_enabled(), os.getenv("GRPC_ENABLE_FORK_SUPPORT"))
"""
    assert run([sys.executable, "-c", program], environment, tmp_path).stdout == "False None\n"
