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
# A dropped result's cache is freed by the next study, but not by one in a fork.
AFTER_SPARK = """
import gc
from py4j.java_gateway import GatewayClient

dem.match("a.csv", treatment="arm", treated="t", covariates=["sex"], engine="spark")
gc.collect()
os.register_at_fork(
    after_in_child=lambda: setattr(GatewayClient, "send_command", lambda *a, **k: os._exit(1))
)
print(repr(in_a_fork().exception()))
print(study())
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
    said = run([sys.executable, "-c", STUDY + AFTER_SPARK, "spark"], environment, folder).stdout
    refusal, *counts = said.splitlines()
    assert refusal.startswith("EngineError('Spark cannot run in a fork")
    assert counts == ["400"]


@pytest.mark.thorough
def test_a_tmpdir_that_cannot_be_used_gets_a_warning(environment, folder):
    program = [sys.executable, "-c", f"{STUDY}study()", "sail"]
    places = {"TMPDIR": str(folder / "absent"), "TEMP": str(folder / "tmp")}
    said = run(program, {**environment, **places}, folder).stderr
    assert f"go to {folder / 'tmp'} and not to TMPDIR ({folder / 'absent'})" in said
