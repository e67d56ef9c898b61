"""Separate executor processes give local mode's figures, also when one of them is killed."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pandas as pd
import pyspark
import pytest
import yaml

import dem_spark as dem
from dem_spark import demo
from tests.cohorts import assert_same_figures
from tests.processes.running import JOB, wait_for

pytestmark = pytest.mark.slow

SETTINGS = {**demo.SETTINGS, "outcomes": {"death": "binary", "hospital_days": "continuous"}}


def executors(leader):
    """Those that this spark-submit started: they are in its session."""
    for file in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            pid = int(file.parent.name)
            if os.getsid(pid) == leader and b"CoarseGrainedExecutorBackend" in file.read_bytes():
                yield pid, re.search(rb"--executor-id\0(\d+)", file.read_bytes())[1].decode()
        except OSError:
            continue


@pytest.mark.skipif(not Path("/proc").exists(), reason="finds the executors through /proc")
@pytest.mark.in_turn
def test_a_cluster_that_loses_an_executor_gives_the_same_figures(spark, submitting, tmp_path):
    demo.registry(spark, 160_000).repartition(4).write.parquet(str(tmp_path / "patients"))
    local = dem.match(tmp_path / "patients", spark=spark, **SETTINGS, output=tmp_path / "local")
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(SETTINGS))
    # The workers keep their folders in Spark's home, so they get one of their own.
    home = tmp_path / "home"
    home.mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).parent / name)
    options = {
        "spark.sql.shuffle.partitions": 4,
        "spark.sql.files.minPartitionNum": 4,
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
    }
    command = ["spark-submit", "--master", "local-cluster[2,1,1024]"]
    command += [f"--conf={key}={value}" for key, value in options.items()]
    command += [JOB, "--config=study.yaml", "--input=patients", "--output=cluster"]
    log = tmp_path / "log"
    with (
        log.open("w") as stream,
        subprocess.Popen(
            command,
            env={**submitting, "SPARK_HOME": str(home)},
            cwd=tmp_path,
            stdout=stream,
            stderr=stream,
            start_new_session=True,
        ) as process,
    ):
        try:
            # The victim holds a cached part of the cluster table, which must be computed again.
            holder = r"Finished task \S+ in stage [3-9]\.0 .*\(executor (\d+)\)"
            victim = wait_for(lambda: re.search(holder, log.read_text()), process)[1]
            (pid,) = (pid for pid, name in executors(process.pid) if name == victim)
            os.kill(pid, signal.SIGKILL)
            assert process.wait(900) == 0, log.read_text()[-5000:]
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert f"Lost executor {victim}" in log.read_text()
    assert_same_figures(dem.load(tmp_path / "cluster"), local)
    one, other = (
        pd.read_parquet(tmp_path / name / "weights").sort_values("patient", ignore_index=True)
        for name in ("cluster", "local")
    )
    pd.testing.assert_frame_equal(one, other, check_exact=True)
