"""Find the caller's session, or choose an engine and start it."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dem_spark.engine import forks, sail, turns
from dem_spark.engine.abilities import is_connect, is_sail
from dem_spark.engine.cancelling import cancelled_on_interrupt
from dem_spark.engine.installed import (
    has_sail,
    importing,
    require_engine,
    spark_problem,
    without_spark,
)
from dem_spark.engine.metastore import catalog_options
from dem_spark.engine.spark import SHORT_RUN_BYTES, start_spark
from dem_spark.errors import DemError, EngineError, RefusedError
from dem_spark.stopping import Undo, interrupts_repeated
from dem_spark.study.definition import RunSettings

if TYPE_CHECKING:
    from pyspark import SparkContext
    from pyspark.sql import SparkSession


@dataclass
class _Command:
    chose_sail: bool = False
    sail_failed: bool = False


_GIVEN_SESSION = ("DATABRICKS_RUNTIME_VERSION", "SPARK_REMOTE", "PYSPARK_GATEWAY_PORT")
_CHOOSING = threading.RLock()
_STOP_SECONDS = 7

_started: list[tuple[SparkSession | SparkContext, Undo]] = []
_command: ContextVar[_Command | None] = ContextVar("command", default=None)
_stops_sessions = ContextVar("stops_sessions", default=False)
_short_run = ContextVar("short_run", default=False)


def expect_bytes(size: int) -> None:
    """Say how large the input is, so that a Spark that starts for a small one starts quickly."""
    # Outside a command the session lives on, and may meet a larger input later.
    if size and _stops_sessions.get():
        _short_run.set(size < SHORT_RUN_BYTES)


def get_session(
    run: RunSettings, given: SparkSession | None = None, tables: Sequence[str] = ()
) -> SparkSession:
    """A session that exists is used as it is. Otherwise the settings say which to start.

    `tables` are those that the run names in a catalog.
    """
    if given is None:
        require_engine(run)
        given = sail.sail_session() if run.engine == "sail" else _chosen(run, tables)
    turns.attend(given)
    return given


@contextlib.contextmanager
def working(spark: SparkSession) -> Iterator[None]:
    """All code that builds or runs plans on the session belongs within this block."""
    if not is_connect(spark):
        forks.claim("Spark")
    with turns.turn(spark), interrupts_repeated(), cancelled_on_interrupt(spark):
        yield


def _chosen(run: RunSettings, tables: Sequence[str]) -> SparkSession:
    forks.refuse_fork("Spark")
    if _may_exist():
        with turns.turn(None), _CHOOSING:
            if existing := _existing(tables):
                return existing
    if not tables and _takes_sail(run):
        return sail.sail_session()
    with turns.turn(None), _CHOOSING:  # another thread may have started one meanwhile
        return _existing(tables) or _new_spark(run, tables)


def _may_exist() -> bool:
    """To ask pyspark for its session takes a turn, for which studies on Sail must wait."""
    import pyspark

    context = getattr(getattr(pyspark, "SparkContext", None), "_active_spark_context", None)
    given = any(name in os.environ for name in _GIVEN_SESSION)
    return bool(context or given or not turns.only_sail_uses_connect())


def _existing(tables: Sequence[str]) -> SparkSession | None:
    """The session that the caller or the platform has, which is never our own Sail."""
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    with contextlib.suppress(PySparkException, ImportError):
        with importing():  # where pyspark is only a client, this loads it
            active = SparkSession.active()
        if not is_sail(active):
            return active
    if "DATABRICKS_RUNTIME_VERSION" in os.environ or "SPARK_REMOTE" in os.environ:
        return SparkSession.builder.getOrCreate()
    return _submitted_session(tables) if "PYSPARK_GATEWAY_PORT" in os.environ else None


def _takes_sail(run: RunSettings) -> bool:
    if run.engine != "auto" or run.master:
        return False
    if command := _command.get():
        takes = not (run.memory or command.sail_failed) and has_sail()
        command.chose_sail |= takes
        return takes
    return (sail.sail_runs() and not run.memory) or (has_sail() and bool(spark_problem()))


def _new_spark(run: RunSettings, tables: Sequence[str]) -> SparkSession:
    from pyspark.sql import SparkSession

    if run.master and run.master.startswith("sc://"):
        builder = SparkSession.builder.remote(run.master)
        return builder.create() if sail.sail_runs() else builder.getOrCreate()
    if problem := spark_problem():
        raise EngineError(without_spark(problem, run, bool(tables)))
    turns.leave_connect_mode()  # which a parent process may have handed down
    spark = start_spark(run.master, run.memory, _short_run.get(), tables)
    if _stops_sessions.get():
        _note_started(spark)
    return spark


def _note_started(spark: SparkSession | SparkContext) -> None:
    def stop_in_time() -> None:
        """A Spark that does not answer must not keep a stopped command from ending."""
        stopper = threading.Thread(target=spark.stop, daemon=True)
        stopper.start()
        stopper.join(_STOP_SECONDS)

    _started.append((spark, Undo(stop_in_time, first=True)))


def as_command(work: Callable[[], None]) -> None:
    """A command prefers Sail, and starts again on Spark if Sail cannot do the job."""
    command = _Command()
    token = _command.set(command)
    try:
        try:
            return work()
        except (EngineError, RefusedError) as error:
            if not command.chose_sail or spark_problem():
                raise
            reason = error.reason
        print(f"dem-spark: Sail cannot do this job ({reason}), so Spark does it.", file=sys.stderr)
        command.sail_failed = True
        return work()
    finally:
        _command.reset(token)


def leave_to_spark(reason: str) -> None:
    """End this attempt on Sail if the command can start again on Spark, and otherwise go on."""
    command = _command.get()
    if command and command.chose_sail and not spark_problem():
        raise RefusedError(reason, reason)


def shipped_file(name: str) -> str | None:
    """Where `spark-submit --files` puts a file. Off YARN, only a running Spark knows."""
    if "PYSPARK_GATEWAY_PORT" not in os.environ:
        return None
    from pyspark import SparkFiles

    _submitted_context()  # The session waits, since the file says whether it needs a metastore.
    return SparkFiles.get(name)


def _submitted_context() -> SparkContext:
    """Under spark-submit, master, memory and every other setting are the submitter's."""
    from pyspark import SparkContext

    existed = SparkContext._active_spark_context  # noqa: SLF001
    with _starting_submitted():
        context = SparkContext.getOrCreate()
    if not existed and "DATABRICKS_RUNTIME_VERSION" not in os.environ:
        _note_started(context)
    return context


def _submitted_session(tables: Sequence[str]) -> SparkSession:
    from pyspark.sql import SparkSession

    existed = SparkSession.getActiveSession() is not None
    options = catalog_options(_submitted_context(), tables)
    with _starting_submitted():
        spark = SparkSession.builder.config(map=dict(options)).getOrCreate()
    if not existed and "DATABRICKS_RUNTIME_VERSION" not in os.environ:
        _note_started(spark)
    return spark


@contextlib.contextmanager
def _starting_submitted() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise DemError("Spark did not start. Check the options given to spark-submit.") from error


@contextlib.contextmanager
def one_command() -> Iterator[None]:
    """Stop the sessions that the command starts. Anyone else's is left running."""
    earlier, had_sail, token = len(_started), sail.sail_runs(), _stops_sessions.set(True)
    try:
        yield
    finally:
        _stops_sessions.reset(token)
        _short_run.set(False)
        while len(_started) > earlier:
            spark, undo = _started.pop()
            with contextlib.suppress(Exception):
                spark.stop()
            undo.forget()
        if not had_sail:
            sail.stop_sail()
