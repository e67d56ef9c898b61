"""On Ctrl-C, end our jobs on a classic Spark before Python goes on to clean up after them."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
import traceback
import uuid
from collections.abc import Iterator
from types import FrameType
from typing import TYPE_CHECKING, Any

from dem_spark.engine.abilities import is_connect
from dem_spark.stopping import Handler, handling, interrupt_main_thread, on_main_thread

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_PATIENCE_SECONDS = 8.0
_PAUSE_SECONDS = 0.05
_ECHO_SECONDS = 1.0


@contextlib.contextmanager
def cancelled_on_interrupt(spark: SparkSession) -> Iterator[None]:
    """A Connect client does this by itself. The caller's other jobs go on."""
    tag, context = f"dem-spark-{uuid.uuid4().hex}", None
    usual = signal.getsignal(signal.SIGINT)
    if on_main_thread() and callable(usual) and not is_connect(spark):
        with contextlib.suppress(Exception):  # some platforms refuse
            spark.sparkContext.addJobTag(tag)
            context = spark.sparkContext
    if context is None or not callable(usual):
        yield
        return
    interrupt = _Interrupt(context, tag, usual)
    try:
        with handling({signal.SIGINT: interrupt.arrive}):
            try:
                yield
            finally:
                interrupt.finish()
    except BaseException:
        interrupt.cancel_jobs()  # such as for the exception by which Airflow stops a task
        raise
    finally:
        with contextlib.suppress(Exception):  # the session may have ended
            context.removeJobTag(tag)


class _Interrupt:
    """A call to Java that is broken off goes on there, and may write what Python has removed.

    So the signal is put off, and the jobs are cancelled, until that call has returned.
    """

    def __init__(self, context: Any, tag: str, usual: Handler) -> None:
        self._context, self._tag, self._usual = context, tag, usual
        self._canceller: threading.Thread | None = None
        self._delivered = threading.Event()
        self._deadline = 0.0

    def arrive(self, number: int, frame: FrameType | None) -> None:
        if self._delivered.is_set():
            if time.monotonic() > self._deadline:  # by then it is no repeat of ours
                self._usual(number, frame)
            return
        if not self._canceller:
            self._deadline = time.monotonic() + _PATIENCE_SECONDS
            self._canceller = threading.Thread(target=self._cancel_and_repeat, daemon=True)
            self._canceller.start()
        if not _is_calling_java(frame) or time.monotonic() > self._deadline:
            self._deliver()

    def finish(self) -> None:
        if self._canceller:
            try:
                self._deliver()
            finally:
                self._canceller.join(_PATIENCE_SECONDS)

    def cancel_jobs(self) -> None:
        with contextlib.suppress(Exception):  # the session may have ended
            self._context.cancelJobsWithTag(self._tag)

    def _deliver(self) -> None:
        if not self._delivered.is_set():
            self._deadline = time.monotonic() + _ECHO_SECONDS
            self._delivered.set()
            self._usual(signal.SIGINT, None)

    def _cancel_and_repeat(self) -> None:
        while not self._delivered.is_set():
            self.cancel_jobs()
            if not self._delivered.wait(_PAUSE_SECONDS):
                interrupt_main_thread()


def _is_calling_java(frame: FrameType | None) -> bool:
    callers = traceback.walk_stack(frame) if frame else ()
    return any(caller.f_globals.get("__package__") == "py4j" for caller, _ in callers)
