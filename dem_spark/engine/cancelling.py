"""On Ctrl-C, end our jobs on a classic Spark before Python goes on to clean up after them."""

from __future__ import annotations

import contextlib
import signal
import sys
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


@contextlib.contextmanager
def cancelled_on_interrupt(spark: SparkSession) -> Iterator[None]:
    """Cancel our jobs on Ctrl-C, as a Connect client does by itself. The caller's jobs go on."""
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
            yield
    except BaseException:
        interrupt.cancel_jobs()  # Airflow, for one, stops a task by an exception
        raise
    finally:
        with contextlib.suppress(Exception):  # the session may have ended
            context.removeJobTag(tag)


class _Interrupt:
    """A call to Java that is broken off goes on there, and may write what Python has removed.

    So the jobs are cancelled, and the signal is put off until that call returns. A second one is
    not put off.
    """

    def __init__(self, context: Any, tag: str, usual: Handler) -> None:
        self._context, self._tag, self._usual = context, tag, usual
        self._delivered: threading.Event | None = None  # while a signal is put off

    def arrive(self, number: int, frame: FrameType | None) -> None:
        call = _call_to_java(frame)
        if self._delivered or not call:
            self._deliver()
            return

        def deliver_on_return(current: FrameType, event: str, value: object) -> None:
            if current is call and event == "return":
                self._deliver()

        self._delivered = threading.Event()
        threading.Thread(target=self._cancel_until, args=[self._delivered], daemon=True).start()
        sys.setprofile(deliver_on_return)

    def cancel_jobs(self) -> None:
        with contextlib.suppress(Exception):  # the session may have ended
            self._context.cancelJobsWithTag(self._tag)

    def _deliver(self) -> None:
        if self._delivered:
            sys.setprofile(None)
            self._delivered.set()
            self._delivered = None
        self._usual(signal.SIGINT, None)

    def _cancel_until(self, delivered: threading.Event) -> None:
        """Cancel the jobs again and again, since the call may not have started its job yet."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not delivered.is_set():
            if time.monotonic() > deadline:
                interrupt_main_thread()
                return
            self.cancel_jobs()
            delivered.wait(_PAUSE_SECONDS)


def _call_to_java(frame: FrameType | None) -> FrameType | None:
    """The outermost frame of py4j, if this one lies within it."""
    callers = [caller for caller, _ in traceback.walk_stack(frame)] if frame else []
    in_py4j = [caller for caller in callers if caller.f_globals.get("__package__") == "py4j"]
    return in_py4j[-1] if in_py4j else None
