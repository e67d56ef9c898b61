"""Workers of multiprocessing, and where a process keeps its temporary files."""

import sys

import pytest

from tests.cohorts import registry
from tests.conftest import ENGINE, needs_program
from tests.processes.running import run

pytestmark = pytest.mark.skipif(
    ENGINE != "sail" or sys.platform != "linux", reason="starts the default engine, and forks"
)

STUDY = """
import multiprocessing, os, sys
from concurrent.futures import ProcessPoolExecutor
import dem_spark as dem

kept = []

def study():
    settings = dict(treatment="arm", treated="t", covariates=["sex"], engine=sys.argv[1])
    kept.append(dem.match("a.csv", **settings))
    return kept[-1].matched.count()

def in_a_fork():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(study)
"""


@pytest.fixture
def folder(tmp_path):
    registry().to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "tmp").mkdir()
    return tmp_path


def test_a_forked_worker_leaves_no_patients_behind(environment, folder):
    program = [sys.executable, "-c", f"{STUDY}print(in_a_fork().result())", "sail"]
    done = run(program, {**environment, "TMPDIR": str(folder / "tmp")}, folder)
    assert (done.stdout, list((folder / "tmp").iterdir())) == ("400\n", [])
    assert "TMPDIR" not in done.stderr


@pytest.mark.slow
@pytest.mark.both_engines
def test_spark_refuses_a_fork_and_goes_on_in_the_parent(environment, folder):
    needs_program("java", "needs Java")
    ending = "print(study(), repr(in_a_fork().exception()), study())"
    said = run([sys.executable, "-c", STUDY + ending, "spark"], environment, folder).stdout
    assert said.startswith("400 EngineError('Spark cannot run in a fork") and said.endswith("400\n")


def test_a_tmpdir_that_cannot_be_used_gets_a_warning(environment, folder):
    program = [sys.executable, "-c", f"{STUDY}study()", "sail"]
    places = {"TMPDIR": str(folder / "absent"), "TEMP": str(folder / "tmp")}
    said = run(program, {**environment, **places}, folder).stderr
    assert f"go to {folder / 'tmp'} and not to TMPDIR ({folder / 'absent'})" in said
