"""pyspark serves one kind of session at a time in a process, so Sail and Spark take turns."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from dem_spark.engine.abilities import is_connect, is_sail

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# pyspark.sql.functions builds Connect expressions while this is set, and classic ones otherwise.
CONNECT_MODE = "SPARK_CONNECT_MODE_ENABLED"

_changed = threading.Condition()
_working: set[int] = set()  # the threads that are within a turn


class _State:
    on_sail = False
    connect_before: bool | None = None  # the mode before Sail was first served


@contextlib.contextmanager
def turn(spark: SparkSession | None) -> Iterator[None]:
    """Serve this session, or with None what pyspark served before Sail. Other engines wait."""
    thread, wants_sail = threading.get_ident(), spark is not None and is_sail(spark)
    nested = thread in _working
    try:
        with _changed:
            _changed.wait_for(lambda: nested or not _working or _State.on_sail == wants_sail)
            _working.add(thread)
            _serve(spark, wants_sail)
        yield
    finally:
        if not nested:
            with _changed:
                _working.discard(thread)
                _changed.notify_all()


def attend(spark: SparkSession | None) -> None:
    with turn(spark):
        pass


def on_sail() -> bool:
    """Whether Sail is the engine that was last asked for."""
    return _State.on_sail


def only_sail_uses_connect() -> bool:
    return _State.connect_before is False


def forget_sail() -> None:
    attend(None)
    _State.connect_before = None


def leave_connect_mode() -> None:
    os.environ.pop(CONNECT_MODE, None)


def _serve(spark: SparkSession | None, wants_sail: bool) -> None:
    if wants_sail and _State.connect_before is None:
        _State.connect_before = bool(os.getenv(CONNECT_MODE))
    _State.on_sail = wants_sail
    if _State.connect_before is None:
        return
    if _State.connect_before if spark is None else is_connect(spark):
        os.environ[CONNECT_MODE] = "1"
        if wants_sail:
            os.unsetenv(CONNECT_MODE)  # pyspark still sees it, and a child process does not
    else:
        leave_connect_mode()
