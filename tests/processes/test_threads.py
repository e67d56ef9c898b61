"""Studies from several threads of a process that has just started."""

import json
import sys

import pytest

from tests.cohorts import registry
from tests.conftest import ENGINE
from tests.processes.running import run

pytestmark = pytest.mark.skipif(ENGINE != "sail", reason="starts the default engine")

PROGRAM = """
import json, sys
from concurrent.futures import ThreadPoolExecutor
import dem_spark as dem

engines = sys.argv[1:]

def study(number, folder):
    result = dem.match(
        "a.parquet", treatment="arm", treated="t", covariates=["sex", "grade"], id="id",
        outcomes=["death"], where=f"id > {number}", output=f"{folder}/{number}",
        engine=engines[number], quiet=True,
    )
    return dem.load(result.path, engine=engines[number]).diagnose().pairs.tolist()

with ThreadPoolExecutor(len(engines)) as pool:
    together = list(pool.map(study, range(len(engines)), ["together"] * len(engines)))
print(json.dumps([together, [study(number, "in_turn") for number in range(len(engines))]]))
"""


def small_files(folder):
    files = [*folder.glob("*/report.html"), *folder.glob("*/*/part-00000.parquet")]
    return {file.relative_to(folder): file.read_bytes() for file in files}


@pytest.mark.parametrize(
    "engines",
    [
        pytest.param(["auto", "sail", "auto"], marks=pytest.mark.thorough),
        pytest.param(
            ["spark", "sail", "spark"], marks=[pytest.mark.slow, pytest.mark.both_engines]
        ),
    ],
    ids="-".join,
)
def test_threads_write_the_same_files_as_one_study_after_another(engines, environment, tmp_path):
    registry().to_parquet(tmp_path / "a.parquet")
    java = {} if "spark" in engines else {"JAVA_HOME": "/nonexistent"}
    done = run([sys.executable, "-c", PROGRAM, *engines], {**environment, **java}, tmp_path)
    together, in_turn = json.loads(done.stdout)
    assert together == in_turn
    assert len(small_files(tmp_path / "together")) > 30
    assert small_files(tmp_path / "together") == small_files(tmp_path / "in_turn")
