"""Sail, a Spark Connect server that needs no Java, run in a process of its own."""

from __future__ import annotations

import atexit
import contextlib
import threading
from typing import TYPE_CHECKING, Any, cast

from dem_spark.engine import turns
from dem_spark.engine.abilities import SAIL_SESSIONS, is_sail
from dem_spark.engine.installed import importing
from dem_spark.errors import EngineError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_LOCK = threading.Lock()
_BATCH_VALUES = 1 << 22


class _State:
    channel: Any = None
    session: Any = None


def sail_session() -> SparkSession:
    with _LOCK:
        if not sail_runs():
            _State.session = _start()
    turns.attend(_State.session)
    return _State.session


def sail_runs() -> bool:
    return _State.session is not None and not _State.session.is_stopped


def stop_sail() -> None:
    if _State.session is not None:
        _State.session.stop()
        turns.forget_sail()
    _State.channel = _State.session = None


def one_call(
    spark: SparkSession, columns: int = _BATCH_VALUES
) -> contextlib.AbstractContextManager[None]:
    """After the block, Sail's process ends, which frees its memory.

    Meanwhile its batches are as large as rows of so many columns allow, which is quicker.
    """
    if not (is_sail(spark) and _State.channel):
        return contextlib.nullcontext()
    return _State.channel.one_call(_BATCH_VALUES // columns)


def _start() -> SparkSession:
    try:
        with importing():
            from pyspark.sql.connect.session import SparkSession as ConnectSession

            from dem_spark.engine.sail.channel import Builder, Channel
    except ImportError as error:
        raise EngineError(
            f"Sail lacks a package that it needs ({error.name or type(error).__name__}). Install "
            "it: pip install 'dem-spark[all]'"
        ) from error
    _State.channel = channel = Channel()
    spark = ConnectSession.builder.channelBuilder(cast("Any", Builder(channel))).create()
    SAIL_SESSIONS.add(spark)
    spark.release_session_on_close = False  # ending the process releases all
    # A request that fails is not worth repeating for ten minutes, since no network lies between.
    spark.client.disable_reattachable_execute().set_retry_policies([])
    atexit.unregister(stop_sail)
    atexit.register(stop_sail)
    try:
        spark.conf.set("spark.sql.session.timeZone", "UTC")
        spark.conf.set("spark.python.sql.dataFrameDebugging.enabled", "false")
    except BaseException:
        spark.stop()
        raise
    return cast("SparkSession", spark)
