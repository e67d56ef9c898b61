"""The command: its streams and exit codes."""

import contextlib
import io
import os
import re
import subprocess
import sys

import pytest

import dem_spark as dem
from dem_spark import cli
from dem_spark.engine.java import java_problem
from dem_spark.pipeline import progress
from tests.cohorts import only_spark, registry
from tests.conftest import FORMAT_1

STUDY = ["--treatment", "arm", "--treated", "t", "--covariates", "sex,grade", "--outcomes", "death"]


@pytest.fixture
def command(spark, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    registry().to_csv("patients.csv", index=False)

    def run(*arguments):
        try:
            code = cli.main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@only_spark
def test_the_card_goes_to_standard_output_and_warnings_to_standard_error(command):
    code, out, err = command(
        "run", "--input", "patients.csv", "--output", "a", *STUDY, "--where", "year = 2013"
    )
    assert (code, "Risk difference" in out, "warning:" in out, "warning:" in err) == (
        None,
        True,
        False,
        True,
    )
    assert "Warning: For 'death', a group's effective sample size is under 100" in out
    command("run", "--input", "patients.csv", "--output", "b", *STUDY, "--where", "year > 2013")
    assert "Merged from 2 sources" in command("merge", "a", "b", "--output", "both")[1]
    assert f"{dem.load('both').diagnose().pairs[0]:,}" in command("diagnose", "both")[1]


@only_spark
@pytest.mark.parametrize(
    ("arguments", "expected", "message"),
    [
        (["--min-pairs", "999"], 3, "`min_pairs` asks for 999"),
        (["--covariats", "x"], 2, "Did you mean '--covariates'"),
        (["--bins", "60,70"], 2, "COLUMN=VALUE"),
        (["--id", "nobody"], 2, "no column 'nobody'"),
        (["--control", "x"], 2, "`control` value 'x'"),
        (["--config", "none.yaml"], 2, "does not exist"),
    ],
)
def test_a_failure_has_its_exit_code_and_writes_nothing(
    command, tmp_path, arguments, expected, message
):
    code, out, err = command(
        "run", "--input", "patients.csv", "--output", "a/b", *STUDY, *arguments
    )
    assert (code, out, message in err) == (expected, "", True)
    assert [path.name for path in tmp_path.iterdir()] == ["patients.csv"]


@only_spark
def test_the_demo_is_shaped_like_the_papers_registry(command):
    _, out, err = command("demo", "--output", "demo")
    assert ("synthetic" in out, "warning" in (out + err).lower()) == (True, False)
    result = dem.load("demo")
    row = result.summary.iloc[0]
    assert (row.n_treated + row.n_control, len(result.settings["covariates"])) == (17_427, 19)
    assert 0.3 < (row.matchable_treated + row.matchable_control) / 17_427 < 0.38
    assert row.mean_control < 0.06
    assert result.effects.estimate[0] < 0 < result.crude.ci_low[0]
    assert (row.pairs, round(row.expected_treated, 2), "Risk by 365 days" in out) == (
        1530,
        40.37,
        True,
    )


def without_pyspark(environment, *arguments):
    code = "import sys; sys.modules['pyspark'] = None; from dem_spark.cli import main; main()"
    return subprocess.run(
        [sys.executable, "-c", code, *arguments], env=environment, capture_output=True, text=True
    )


def test_missing_pyspark_gets_one_line_and_stored_results_need_none(environment):
    done = without_pyspark(environment, "demo")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "pip install 'dem-spark[all]'" in done.stderr
    assert "bootstrap mean" in without_pyspark(environment, "compare", FORMAT_1).stdout
    assert "Who is matched" in without_pyspark(environment, "show", FORMAT_1).stdout


@pytest.mark.parametrize("place", ["terminal", "file", "two files", "notebook"])
def test_a_warning_is_printed_once_in_each_place(place, tmp_path, monkeypatch):
    paths = [tmp_path / "out", tmp_path / ("err" if place == "two files" else "out")]
    with contextlib.ExitStack() as stack:
        if place == "terminal":
            screen, terminal = os.openpty()
            stack.callback(os.close, screen)
            stack.callback(os.close, terminal)
            paths = [os.ttyname(terminal)] * 2
        cell = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})
        said = {"stdout": [], "stderr": []}
        for name, path in zip(said, paths, strict=True):
            stream = cell() if place == "notebook" else stack.enter_context(open(path, "a"))
            stream.write = said[name].append
            monkeypatch.setattr(sys, name, stream)
        cli.task(["show", str(FORMAT_1)])
    out, err = ("".join(texts) for texts in said.values())
    warnings = dem.load(FORMAT_1).warnings
    assert warnings and all(err.count(warning) == 1 for warning in warnings)
    assert ("Who is matched" in out, "Warning:" in out) == (True, place == "two files")


def test_missing_or_old_java_gets_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    assert re.search("none is in JAVA_HOME.*apt-get install", java_problem(17))
    with monkeypatch.context() as mac:
        mac.setattr("sys.platform", "darwin")
        assert "brew install openjdk@17, then export JAVA_HOME=" in java_problem(17)
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "java").write_text("#!/bin/sh\necho 'openjdk version \"1.8.0_392\"' >&2\n")
    (tmp_path / "bin" / "java").chmod(0o755)
    assert re.search("not Java 8.*apt-get install", java_problem(17))
    assert java_problem(8) is None


@pytest.mark.parametrize(
    ("terminal", "expected"),
    [(True, "\r\x1b[K[========"), (False, "dem-spark: 3/5 clustering, 0:0")],
)
def test_a_long_run_shows_its_stage(monkeypatch, terminal, expected):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0)
    with progress.Progress() as shown:
        shown.stage("clustering")
        for _ in range(100):
            if stream.getvalue() or shown._done.wait(0.1):
                break
    assert expected in stream.getvalue()
