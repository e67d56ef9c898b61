"""Real signals to real processes."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

import pytest

import dem_spark as dem
from benchmarks.resident import family
from tests.cohorts import registry
from tests.conftest import ENGINE, FORMAT_1, needs_program
from tests.processes.running import COMMAND, run, wait_for

pytestmark = pytest.mark.skipif(
    ENGINE != "sail" or sys.platform != "linux", reason="starts the default engine, and reads /proc"
)
with_java = [pytest.mark.slow, pytest.mark.both_engines]

HANG_SECONDS = 120
ENDLESS = ["demo", "--rows=100000000000"]
# The tables get written, and then the main thread is stuck where no signal reaches it.
STUCK = """
import ctypes, pathlib
from dem_spark import cli
from dem_spark.result import destination

def stuck(*arguments):
    pathlib.Path("stuck").touch()
    mutex = ctypes.create_string_buffer(64)
    for _ in range(2):
        ctypes.CDLL(None).pthread_mutex_lock(mutex)

destination.Destination.prepare = stuck
cli.main()
"""


def handles_sigterm(process, folder):
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    status = dict(line.split(":", 1) for line in lines)
    return int(status["SigCgt"], 16) >> (signal.SIGTERM - 1) & 1


def has_an_engine(process, folder):
    return len(family(process.pid)) > 1


def is_scanning(process, folder):
    """Its engine has worked for two seconds."""
    with contextlib.suppress(OSError, IndexError):
        times = Path(f"/proc/{family(process.pid)[1]}/stat").read_text().split()[13:15]
        return sum(map(int, times)) > 2 * os.sysconf("SC_CLK_TCK")


def is_stuck(process, folder):
    return (folder / "stuck").exists()


def is_running(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"


@contextlib.contextmanager
def started(command, environment, folder):
    (folder / "tmp").mkdir()
    with subprocess.Popen(
        command,
        env={**environment, "TMPDIR": str(folder / "tmp")},
        cwd=folder,
        stdout=PIPE,
        stderr=PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    ("command", "moment", "number"),
    [
        ([*COMMAND, *ENDLESS], handles_sigterm, signal.SIGINT),
        ([*COMMAND, *ENDLESS], has_an_engine, signal.SIGTERM),
        ([*COMMAND, *ENDLESS], is_scanning, signal.SIGINT),
        ([sys.executable, "-c", STUCK, "demo", "--rows=500"], is_stuck, signal.SIGTERM),
        pytest.param(
            [*COMMAND, *ENDLESS, "--engine=spark"], is_scanning, signal.SIGINT, marks=with_java
        ),
    ],
    ids=["importing", "starting", "scanning", "stuck", "spark"],
)
def test_a_stopped_command_says_one_line_and_leaves_only_the_old_result(
    command, moment, number, environment, tmp_path
):
    if "--engine=spark" in command:
        needs_program("java", "needs Java")
    shutil.copytree(FORMAT_1, tmp_path / "results" / "out")
    command = [*command, "--output=results/out", "--overwrite", "--quiet"]
    with started(command, environment, tmp_path) as process:
        wait_for(lambda: moment(process, tmp_path), process, pause=0.002)
        engine = family(process.pid)[1:2]
        os.killpg(process.pid, number)
        assert process.communicate(timeout=HANG_SECONDS) == ("", "error: The run was stopped.\n")
        assert (process.returncode, any(map(is_running, engine))) == (128 + number, False)
    assert os.listdir(tmp_path / "results") == ["out"]
    assert dem.load(tmp_path / "results" / "out").manifest["rows"]["read"] == 400
    assert not os.listdir(tmp_path / "tmp")


def test_a_stopped_export_to_excel_leaves_no_rows_behind(environment, tmp_path):
    program = STUCK.replace(
        "destination.Destination.prepare", "__import__('openpyxl').Workbook.save"
    )
    command = [sys.executable, "-c", program, "export", FORMAT_1, "--to=out/a.xlsx", "--quiet"]
    (tmp_path / "out").mkdir()
    with started(command, environment, tmp_path) as process:
        wait_for(lambda: is_stuck(process, tmp_path), process)
        process.send_signal(signal.SIGINT)
        assert process.wait(HANG_SECONDS) == 130
    assert os.listdir(tmp_path / "out") == os.listdir(tmp_path / "tmp") == []


def test_the_engine_ends_with_a_command_that_is_killed(environment, tmp_path):
    with started([*COMMAND, *ENDLESS], environment, tmp_path) as process:
        wait_for(lambda: is_scanning(process, tmp_path), process)
        process.kill()
        process.communicate(timeout=HANG_SECONDS)  # the engine holds its standard error open


NOTEBOOK = """
import os, pathlib, signal, sys, threading, time
import dem_spark as dem

os.setpgid(0, 0)
signal.signal(signal.SIGINT, signal.default_int_handler)
study = dict(treatment="arm", treated="t", control="c", covariates=["sex"], quiet=True)
first = dem.match("a.parquet", engine=sys.argv[1], **study)
matched, spark = first.matched, first.clusters.sparkSession
if "view" in sys.argv:
    matched.createOrReplaceTempView("kept")
if "spark" in sys.argv:  # Jupyter removes pyspark's own handler before each cell
    signal.signal(signal.SIGINT, signal.default_int_handler)

def interrupted(work):
    press = threading.Timer(2, os.killpg, [0, signal.SIGINT])
    try:
        press.start()
        work()
    except KeyboardInterrupt:
        return True

endless = spark.range(10**13).selectExpr("IF(id % 3 = 0, 't', 'c') AS arm", "id % 5 AS sex")
print(interrupted(lambda: time.sleep(600)))
print(interrupted(lambda: dem.match(endless, output="results/out", **study)))
print(os.path.exists("results"))
print(matched.count(), first.weights.count())
print(dem.match("a.parquet", spark=spark, output="results/out", **study).weights.count())
print("view" not in sys.argv or spark.table("kept").count() == 400)
"""


@pytest.mark.parametrize(
    "arguments",
    [
        ["sail"],
        pytest.param(["sail", "view"], marks=with_java),
        pytest.param(["spark"], marks=with_java),
    ],
    ids="-".join,
)
def test_python_gets_the_interrupt_and_then_goes_on(arguments, environment, tmp_path):
    registry().to_parquet(tmp_path / "a.parquet")
    done = run([sys.executable, "-c", NOTEBOOK, *arguments], environment, tmp_path)
    assert done.stdout.split() == ["True", "True", "False", "400", "400", "400", "True"]
    assert "Traceback" not in done.stderr
