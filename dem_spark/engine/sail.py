"""Run Sail, a Spark Connect server that needs no Java, inside this process."""

from __future__ import annotations

import atexit
import contextlib
import json
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

from dem_spark.engine.abilities import SAIL_SESSIONS, is_connect, is_sail
from dem_spark.engine.machine import memory_bytes
from dem_spark.engine.variables import variables
from dem_spark.errors import EngineError
from dem_spark.files.temporary import temporary_folder

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# pyspark.sql.functions builds Connect expressions while this is set, and classic ones otherwise.
_CONNECT_MODE = "SPARK_CONNECT_MODE_ENABLED"
_GRPC_FORKS = "GRPC_ENABLE_FORK_SUPPORT"
_STARTING = threading.Lock()
_BATCH_ROWS = 8_192
_BATCH_VALUES = 1 << 22


class _State:
    server: Any = None
    session: Any = None
    attended = False
    mode_before: str | None = None


def sail_session() -> SparkSession:
    with _STARTING:
        if not sail_runs():
            stop_sail()
            _State.mode_before = os.getenv(_CONNECT_MODE)
            _State.session = _start()
    attend(_State.session)
    return _State.session


def sail_runs() -> bool:
    return _State.session is not None and not _State.session.is_stopped


def on_sail() -> bool:
    """Whether Sail is the engine that was last asked for."""
    return _State.attended


def attend(spark: SparkSession | None) -> None:
    """Let pyspark serve this session, or with None whatever it served before Sail started."""
    if _State.server is None:
        return
    _State.attended = spark is not None and is_sail(spark)
    if _State.mode_before if spark is None else is_connect(spark):
        os.environ[_CONNECT_MODE] = "1"
        if _State.attended:
            os.unsetenv(_CONNECT_MODE)  # pyspark still sees it, and a child process does not
    else:
        leave_connect_mode()


def leave_connect_mode() -> None:
    os.environ.pop(_CONNECT_MODE, None)


def stop_sail() -> None:
    for running in (_State.session, _State.server):
        with contextlib.suppress(Exception):  # either may be missing, or have ended
            running.stop()
    attend(None)
    _State.server = _State.session = None


@contextlib.contextmanager
def batches_for(spark: SparkSession, columns: int) -> Iterator[None]:
    """Larger batches are quicker while their rows are narrow, which the caller's may not be."""
    rows = min(_BATCH_VALUES // columns, 8 * _BATCH_ROWS)
    if not is_sail(spark) or rows <= _BATCH_ROWS:
        yield
        return
    spark.sql(f"SET datafusion.execution.batch_size={rows}")
    try:
        yield
    finally:
        with contextlib.suppress(Exception):  # the session may have ended
            spark.sql(f"SET datafusion.execution.batch_size={_BATCH_ROWS}")


def _start() -> SparkSession:
    # gRPC's handler for fork() can crash the child before it runs, and so keep Java from starting
    # (github.com/grpc/grpc/issues/43055). gRPC reads this when it is first used.
    with variables({_GRPC_FORKS: os.getenv(_GRPC_FORKS, "false")}):
        return _connected()


def _connected() -> SparkSession:
    try:
        with importing():
            from pysail.spark import SparkConnectServer
            from pyspark.sql.connect.session import SparkSession as ConnectSession
    except ImportError as error:
        raise EngineError(
            f"Sail lacks a package that it needs ({error.name or type(error).__name__}). Install "
            "it: pip install 'dem-spark[all]'"
        ) from error
    with variables({name: os.getenv(name, value) for name, value in _settings().items()}):
        _State.server = SparkConnectServer("127.0.0.1", 0)
        _State.server.start(background=True)
    os.environ[_CONNECT_MODE] = "1"
    port = _State.server.listening_address[1]
    builder = ConnectSession.builder.channelBuilder(_channel(port))
    spark = builder.create()
    atexit.register(stop_sail)
    spark.conf.set("spark.sql.session.timeZone", "UTC")
    spark.conf.set("spark.python.sql.dataFrameDebugging.enabled", "false")
    # The clusters are held once and the patients stream past, where both would be shuffled.
    spark.sql("SET datafusion.optimizer.repartition_joins=false")
    SAIL_SESSIONS.add(spark)
    return cast("SparkSession", spark)


def _channel(port: int) -> Any:
    """A hospital's proxy must never see what this process says to itself."""
    from pyspark.sql.connect.client import DefaultChannelBuilder

    options = [("grpc.enable_http_proxy", 0), ("grpc.max_receive_message_length", -1)]
    return DefaultChannelBuilder(f"sc://127.0.0.1:{port}", options)


def query_bytes() -> int:
    """What Sail's queries may hold."""
    return memory_bytes() // 3


def _settings() -> dict[str, str]:
    spill = temporary_folder()
    spill.make_folder()
    return {
        **({} if os.getenv("DEM_SPARK_DEBUG") else {"RUST_LOG": "off"}),
        "SAIL_PARQUET__ALLOW_SINGLE_FILE_PARALLELISM": "false",  # as quick, in less memory
        # Past this, a query spills to disk or fails, and the system has no cause to kill it.
        "SAIL_RUNTIME__MEMORY_POOL__TYPE": "greedy",
        "SAIL_RUNTIME__MEMORY_POOL__GREEDY__MAX_SIZE": str(query_bytes()),
        "SAIL_RUNTIME__TEMPORARY_FILES__PATHS": json.dumps([spill.path], ensure_ascii=False),
        "SAIL_SPARK__SESSION_TIMEOUT_SECS": str(365 * 86_400),  # a notebook may sit idle
    }


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """pyspark takes a program with no file, such as `python -c`, for its own tests, and exits."""
    main = sys.modules["__main__"]
    nameless = not hasattr(main, "__file__")
    if nameless:
        main.__file__ = ""
    try:
        with warnings.catch_warnings():
            ignore_pandas_warning()
            yield
    finally:
        if nameless:
            del main.__file__


def ignore_pandas_warning() -> None:
    """It is about parts of pyspark that dem-spark does not use."""
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas", FutureWarning)
