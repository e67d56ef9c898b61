"""The command and spark-submit on the real study, and the installed package."""

import shutil
import sys

import pytest

import dem_spark as dem
from tests.conftest import ROOT
from tests.pipeline.test_real_study import assert_expected
from tests.processes.running import COMMAND, JOB, run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("door", ["command", "spark-submit"])
def test_the_real_study_gives_the_expected_figures(door, rhc, submitting, environment, tmp_path):
    (tmp_path / "tmp").mkdir()
    arguments = ["--config", rhc / "rhc.yaml", "--input", rhc / "rhc.csv", "--output", "out"]
    if door == "command":
        private = {**environment, "TMPDIR": str(tmp_path / "tmp")}
        done = run([*COMMAND, "run", *arguments], private, tmp_path)
        assert "WARN" not in done.stderr
    else:
        done = run(["spark-submit", "--master", "local[2]", JOB, *arguments], submitting, tmp_path)
    assert "1,402" in done.stdout
    assert_expected(dem.load(tmp_path / "out"), rhc)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "tmp"]
    assert not list((tmp_path / "tmp").iterdir())


# Where both engines are installed the command takes Sail, so each engine gets one origin.
@pytest.mark.parametrize("origin", ["wheel", pytest.param("git", marks=pytest.mark.both_engines)])
@pytest.mark.in_turn
def test_the_installed_demo_runs_outside_the_checkout(origin, environment, tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    source = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], environment, tmp_path)
        (source,) = tmp_path.glob("*.whl")
    elif not ((ROOT / ".git").exists() and shutil.which("git")):
        pytest.skip("this is not a git checkout")
    run([*pip, "install", "--no-deps", "--target", "site", source], environment, tmp_path)
    installed = {**environment, "PYTHONPATH": str(tmp_path / "site")}
    found = run([sys.executable, "-c", "import dem_spark as d; print(d.__file__)"], installed, "/")
    assert found.stdout.startswith(str(tmp_path))
    demo = [tmp_path / "site" / "bin" / "dem-spark", "demo", "--rows", "2000", "--output", "out"]
    assert "synthetic" in run(demo, installed, tmp_path).stdout
    assert dem.load(tmp_path / "out").manifest["rows"]["read"] == 2000
