"""One huge cluster costs time, and not memory."""

import sys

import pytest

from tests.processes.running import run

pytestmark = pytest.mark.slow

PROGRAM = """
import dem_spark as dem
from dem_spark.engine.spark import start_spark

rows = start_spark(memory="512m").range(3_000_000)
patients = rows.selectExpr("id", "id % 3 = 0 AS arm", "1 AS x")
result = dem.match(patients, treatment="arm", treated=True, covariates=["x"], id="id")
print(*result.pairs().selectExpr("count(1)", "count_if(dem_id_control % 3 > 0)").first())
"""


def test_pairs_of_a_cluster_of_three_million_fit_the_smallest_heap(environment, tmp_path):
    done = run([sys.executable, "-c", PROGRAM], environment, tmp_path)
    assert done.stdout.split() == ["1000000", "1000000"]
