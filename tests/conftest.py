"""One session for all tests. DEM_TEST_ENGINE picks it: sail (default), spark or connect."""

import importlib
import json
import os
import shutil
import sys
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from dem_spark.engine.spark import start_spark
from tests import rotation

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# No client can be made with these, so only a test that names its own server reaches a store.
for name in ("AWS_ENDPOINT_URL_S3", "STORAGE_EMULATOR_HOST", "AZURE_STORAGE_CONNECTION_STRING"):
    os.environ[name] = "closed://"

ENGINE = os.getenv("DEM_TEST_ENGINE", "sail")
MOST_CASES = int(os.getenv("DEM_TEST_CASES") or 0)
THIRD = os.getenv("DEM_TEST_THIRD")
IN_TURN = os.getenv("DEM_TEST_IN_TURN")
ROOT = Path(__file__).parents[1]
SHARED_DATA = ROOT.parent / "shared" / "data"
FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"
_ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "DEM_SPARK_DEBUG"}

# Compiling, adapting and describing each small query takes longer than running it. One test of
# determinism, and those in tests/processes, run with Spark's defaults.
QUICK = {
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.maxPlanStringLength": "100",
}
FEW_PARTITIONS = {"spark.sql.shuffle.partitions": "2"}


def pytest_configure(config):
    """The workers of xdist inherit the offset, so a commit made meanwhile cannot divide them."""
    if MOST_CASES:
        os.environ["DEM_TEST_OFFSET"] = str(rotation.offset(ROOT))


def pytest_sessionstart(session):
    """This joins the header, which `pytest_report_header` would not do under -q."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if MOST_CASES and reporter:
        reporter.write_line(
            f"cases: DEM_TEST_ENGINE={ENGINE} DEM_TEST_CASES={MOST_CASES} "
            f"DEM_TEST_OFFSET={rotation.offset(ROOT)}"
            + (f" DEM_TEST_THIRD={THIRD}" if THIRD else "")
            + (" DEM_TEST_IN_TURN=1" if IN_TURN else "")
        )


def pytest_itemcollected(item):
    if item.get_closest_marker("only_spark"):
        item.add_marker("contract")
        item.add_marker(pytest.mark.skipif(ENGINE != "spark", reason="needs classic Spark"))


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """With DEM_TEST_CASES, each test keeps that many cases, which the commit picks.

    With DEM_TEST_THIRD too, it also picks a third of the tests, and with DEM_TEST_IN_TURN a third
    of those marked `in_turn`.
    """
    if not MOST_CASES:
        return
    tests, offset = defaultdict(list), rotation.offset(ROOT)
    for item in items:
        tests[item.nodeid.partition("[")[0]].append(item)
    kept = set()
    for test, cases in tests.items():
        marker = cases[0].get_closest_marker
        third = rotation.third(test, offset)
        if IN_TURN and marker("in_turn") and third != 0:
            continue
        if not THIRD or marker("only_spark") or third == int(THIRD):
            kept.update(
                rotation.sample(cases, len(cases) if marker("every_case") else MOST_CASES, offset)
            )
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]


@pytest.fixture(scope="session")
def spark():
    if ENGINE == "sail":
        from dem_spark.engine.sail import sail_session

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
            .config("spark.driver.extraJavaOptions", "-XX:TieredStopAtLevel=1 -XX:+UseParallelGC")
            .getOrCreate()
        )
    else:
        session = start_spark(memory="3g", short_run=True)
    # As on a user's session, where an unlucky plan makes the optimiser take forever.
    session.conf.set("spark.sql.constraintPropagation.enabled", "true")
    for key, value in (QUICK | FEW_PARTITIONS).items():
        session.conf.set(key, value)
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


@pytest.fixture
def distributed(monkeypatch):
    """A small input is split and shuffled, as a large one would be."""
    monkeypatch.setattr("dem_spark.engine.partitions.ROWS_PER_TASK", 1)


@pytest.fixture
def running_sums(monkeypatch):
    """Small campaigns then take the steps that only large clusters need."""
    for name, value in {"LONG": 2, "COUNTING": -1e9, "SUMMING": -1e9}.items():
        monkeypatch.setattr(f"dem_spark.totals.risk_sets.stretches.{name}", value)
    monkeypatch.setattr("dem_spark.totals.risk_sets.partners.CROWDED", 2)


@pytest.fixture(scope="session", autouse=True)
def packed_on_request():
    """With DEM_TEST_LARGE, every study takes the ways that are otherwise kept for large ones."""
    with pytest.MonkeyPatch.context() as patch:
        if os.getenv("DEM_TEST_LARGE"):
            above_thresholds(patch)
        yield


def above_thresholds(patch):
    patch.setattr("dem_spark.matching.packing.FROM_ROWS", 0)
    patch.setattr("dem_spark.engine.arrow.SENT_BYTES", 0)


def as_large_text(patch):
    """Sail gets it spooled in small blocks, and Spark splits it as a cluster would."""
    patch.setattr("dem_spark.reading.formats.text.DRIVER_BYTES", 0)
    patch.setattr("dem_spark.reading.formats.blocks.BLOCK_CHARACTERS", 2_000)
    if ENGINE != "sail":
        patch.setattr("dem_spark.reading.formats.text.reads_temporary_files", lambda spark: False)


@pytest.fixture(scope="session")
def environment():
    """For a child process: the environment as it was before any session started."""
    return dict(_ENVIRONMENT)


@pytest.fixture(scope="session")
def rhc():
    if not (SHARED_DATA / "rhc.csv").exists():
        pytest.skip("the RHC study is not in ../shared/data; it is not part of this repository")
    return SHARED_DATA


@pytest.fixture(scope="session")
def known_studies():
    """Studies with their figures, which were computed independently."""
    file = SHARED_DATA / "designs_expected.json"
    if not file.exists():
        pytest.skip("the studies are not in ../shared/data; they are not part of this repository")
    return json.loads(file.read_text())


@pytest.fixture(scope="session")
def submitting(environment):
    """The environment in which spark-submit finds this Python, and stays on loopback."""
    path = os.pathsep.join([str(Path(sys.executable).parent), environment["PATH"]])
    return {
        **environment,
        "PATH": path,
        "PYSPARK_PYTHON": sys.executable,
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_SUBMIT_OPTS": "-XX:TieredStopAtLevel=1 -Dspark.ui.enabled=false",
    }


def with_options(submitting, options):
    """That environment, in which each Spark that starts has these options."""
    flags = [f"-D{key}={value}" for key, value in options.items()]
    return submitting | {"SPARK_SUBMIT_OPTS": " ".join([submitting["SPARK_SUBMIT_OPTS"], *flags])}


def needs(module):
    """CI installs everything, so there a missing package is a failure and not a skip."""
    return importlib.import_module(module) if os.getenv("CI") else pytest.importorskip(module)


def needs_program(name, reason):
    found = shutil.which(name)
    if not found:
        (pytest.fail if os.getenv("CI") else pytest.skip)(reason)
    return found
