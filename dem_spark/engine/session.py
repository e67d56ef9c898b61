"""Find the caller's session, or start one."""

from __future__ import annotations

import contextlib
import importlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING

from dem_spark.engine.sail import sail_session
from dem_spark.engine.spark import SHORT_RUN_BYTES, start_spark
from dem_spark.errors import DemError, EngineError
from dem_spark.study.definition import Study

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_started: list[SparkSession] = []
_in_command = ContextVar("in_command", default=False)
_short_run = ContextVar("short_run", default=False)


def require_engine(study: Study) -> None:
    for module in ("pysail", "pyspark") if study.engine == "sail" else ("pyspark",):
        try:
            importlib.import_module(module)
        except ImportError:
            raise EngineError(
                f"{module} is not installed. Install it: pip install 'dem-spark[{study.engine}]'"
            ) from None


def expect_bytes(size: int) -> None:
    """Say how large the input is, so that a Spark that starts for a small one starts quickly."""
    # Outside a command the session lives on, and may meet a larger input later.
    if size and _in_command.get():
        _short_run.set(size < SHORT_RUN_BYTES)


def get_session(study: Study, given: SparkSession | None = None) -> SparkSession:
    """A session that exists is used as it is. Otherwise the study says which to start."""
    if given is not None:
        return given
    require_engine(study)
    if study.engine == "sail":
        return sail_session()
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    with contextlib.suppress(PySparkException, ImportError):
        return SparkSession.active()
    if "DATABRICKS_RUNTIME_VERSION" in os.environ or "SPARK_REMOTE" in os.environ:
        return SparkSession.builder.getOrCreate()
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        return submitted_session()
    if study.master and study.master.startswith("sc://"):
        return SparkSession.builder.remote(study.master).getOrCreate()
    _started.append(start_spark(study.master, study.memory, _short_run.get()))
    return _started[-1]


def shipped_file(name: str) -> str | None:
    """Where `spark-submit --files` puts a file. Off YARN, only a running Spark knows."""
    if "PYSPARK_GATEWAY_PORT" not in os.environ:
        return None
    from pyspark import SparkFiles

    submitted_session()
    return SparkFiles.get(name)


def submitted_session() -> SparkSession:
    """Under spark-submit, master, memory and every other setting are the submitter's."""
    from pyspark.sql import SparkSession

    existed = SparkSession.getActiveSession() is not None
    try:
        spark = SparkSession.builder.getOrCreate()
    except Exception as error:
        raise DemError("Spark did not start. Check the options given to spark-submit.") from error
    if not existed and "DATABRICKS_RUNTIME_VERSION" not in os.environ:
        _started.append(spark)
    return spark


@contextlib.contextmanager
def one_command() -> Iterator[None]:
    """Stop the sessions that the command starts. Anyone else's is left running."""
    earlier, token = len(_started), _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)
        _short_run.set(False)
        while len(_started) > earlier:
            with contextlib.suppress(Exception):
                _started.pop().stop()
