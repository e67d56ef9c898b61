"""Any bytes give a result or a clear error, in bounded time and memory."""

import subprocess
import sys

import pytest

from tests.conftest import ROOT


@pytest.mark.slow
def test_damaged_input_never_crashes_a_parser(environment, tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "tests.reading.fuzz", "500", "0"],
        env={**environment, "TMPDIR": str(tmp_path)},
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    accepted = dict(map(str.split, done.stdout.splitlines()))
    # Some damage must be harmless, or the inputs never got past the first check.
    assert len(accepted) == 7 and "0" not in accepted.values()
