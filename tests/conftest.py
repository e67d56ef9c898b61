"""One session for all tests. DEM_TEST_ENGINE picks it: spark (default), connect or sail."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from dem_spark.launch.spark import start_spark

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ENGINE = os.getenv("DEM_TEST_ENGINE", "spark")
SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"
_ENVIRONMENT = dict(os.environ)


@pytest.fixture(scope="session")
def spark():
    if ENGINE == "sail":
        from dem_spark.launch.sail import sail_session

        yield sail_session()
        return
    if ENGINE == "connect":
        from pyspark.sql import SparkSession

        os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
        session = (
            SparkSession.builder.remote("local[2]")
            .config("spark.connect.grpc.binding.address", "127.0.0.1")
            .config("spark.ui.enabled", "false")
            .config("spark.driver.memory", "3g")
            .config("spark.driver.extraJavaOptions", "-XX:TieredStopAtLevel=1")
            .getOrCreate()
        )
    else:
        session = start_spark(memory="3g", input_bytes=0)
    session.conf.set("spark.sql.shuffle.partitions", "2")
    # As on a user's session, where an unlucky plan makes the optimiser take forever.
    session.conf.set("spark.sql.constraintPropagation.enabled", "true")
    # Compiling each small query takes longer than running it. The commands' tests leave it on.
    session.conf.set("spark.sql.codegen.wholeStage", "false")
    if "DEM_TEST_ANSI" in os.environ:
        session.conf.set("spark.sql.ansi.enabled", os.environ["DEM_TEST_ANSI"])
    yield session
    session.stop()


@pytest.fixture
def conf(spark):
    """Set options on the shared session for one test."""
    before = {}

    def set_option(key, value):
        before.setdefault(key, spark.conf.get(key))
        spark.conf.set(key, value)

    yield set_option
    for key, value in before.items():
        spark.conf.set(key, value)


@pytest.fixture(scope="session")
def environment():
    """For a child process: the environment as it was before any session started."""
    return dict(_ENVIRONMENT)


@pytest.fixture(scope="session")
def rhc():
    if not (SHARED_DATA / "rhc.csv").exists():
        pytest.skip("the RHC study is not in ../shared/data; it is not part of this repository")
    return SHARED_DATA
