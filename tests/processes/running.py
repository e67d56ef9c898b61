"""Start the product as a user would."""

import subprocess
import sys
import time

from tests.conftest import ROOT

COMMAND = [sys.executable, "-m", "dem_spark"]
JOB = ROOT / "jobs" / "run_dem.py"


def run(arguments, environment, cwd):
    done = subprocess.run(
        list(map(str, arguments)),
        env=environment,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-6000:]
    return done


def wait_for(condition, process, pause=0.02):
    deadline = time.monotonic() + 600
    while not (found := condition()):
        assert process.poll() is None, "the process ended first"
        assert time.monotonic() < deadline
        time.sleep(pause)
    return found
