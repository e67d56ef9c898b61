"""A real run is killed while it replaces a result."""

import os
import shutil
import signal
import subprocess

import pytest

import dem_spark as dem
from tests.cohorts import registry
from tests.conftest import FORMAT_1
from tests.processes.running import COMMAND, run, wait_for

pytestmark = pytest.mark.slow


def test_the_old_result_loads_and_the_retry_cleans_up(environment, tmp_path):
    results, temporary = tmp_path / "results", tmp_path / "tmp"
    temporary.mkdir()
    shutil.copytree(FORMAT_1, results / "out")
    registry(5000).to_csv(tmp_path / "patients.csv")
    private = {**environment, "TMPDIR": str(temporary)}
    command = [*COMMAND, "run", "--input=patients.csv", "--output=results/out", "--overwrite"]
    command += ["--treatment=arm", "--treated=t", "--covariates=sex,grade", "--outcomes=death"]

    with subprocess.Popen(command, env=private, cwd=tmp_path, start_new_session=True) as process:
        try:
            wait_for(lambda: list(results.glob(".out.*/weights")), process)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    assert dem.load(results / "out").manifest["rows"]["read"] == 400
    assert len(list(results.iterdir())) > 1

    run(command, private, tmp_path)
    assert dem.load(results / "out").manifest["rows"]["read"] == 5000
    assert [path.name for path in results.iterdir()] == ["out"]
    assert not list(temporary.iterdir())
