"""What keeps a run that is stopped from leaving anything behind.

In Python, a stop is an exception, and each `with` block cleans up. A command cannot count on that,
since its main thread may be deep in a library for minutes. So whatever must not stay behind is
also listed here as an `Undo`, for another thread to carry out.
"""

from __future__ import annotations

import _thread
import contextlib
import contextvars
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")
R = TypeVar("R")

Handler = Callable[[int, FrameType | None], Any]

SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]

_REPEAT_SECONDS = 0.05

_pending: dict[Undo, Callable[[], object]] = {}
_unbroken = threading.RLock()
_stopped = threading.Event()


class Undo:
    """An action that runs once: when it is called, or when the command is stopped.

    An engine is halted `first`, or it would write again what the other actions remove.
    """

    def __init__(self, action: Callable[[], object], first: bool = False) -> None:
        self.first = first
        _pending[self] = action

    def __call__(self) -> None:
        with uninterrupted():
            if action := _pending.pop(self, None):
                action()

    def forget(self) -> None:
        _pending.pop(self, None)


def undo_all() -> None:
    """Carry out every `Undo`, the latest first. Only the thread that ends the process may."""
    _unbroken.acquire()
    _stopped.set()
    latest_first = list(_pending)[::-1]
    for undo in sorted(latest_first, key=lambda undo: not undo.first):
        with contextlib.suppress(Exception):  # the others must still be done
            undo()


def stand_still() -> NoReturn:
    """Do nothing more while another thread ends the process."""
    while True:
        time.sleep(60)


def in_worker(action: Callable[[T], R]) -> Callable[[T], R]:
    """The action for a pool of threads. It has the caller's context, and starts after no stop."""
    context = contextvars.copy_context()

    def work(item: T) -> R:
        if _stopped.is_set():
            stand_still()
        return context.copy().run(action, item)

    return work


def aside(action: Callable[[], R]) -> R:
    """Run the action in another thread, so that an interrupt breaks only the wait for it.

    An exception at the wrong moment leaves some libraries locked. `threading` and
    `concurrent.futures` take locks in Python code, and so have that fault too.
    """
    if not on_main_thread():
        return action()
    outcome: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def work() -> None:
        try:
            outcome.put((action(), None))
        except BaseException as error:
            outcome.put((None, error))

    _thread.start_new_thread(work, ())
    while True:
        with contextlib.suppress(queue.Empty):  # a signal that another thread took wakes no one
            value, error = outcome.get(timeout=0.1)
            if error:
                raise error
            return value


def on_main_thread() -> bool:
    """Only the main thread is ever interrupted, and only it may set a signal's handler."""
    return threading.current_thread() is threading.main_thread()


def interrupt_main_thread() -> None:
    main = threading.main_thread().ident
    if main and hasattr(signal, "pthread_kill"):
        signal.pthread_kill(main, signal.SIGINT)  # which also breaks off a wait
    else:
        _thread.interrupt_main()


@contextlib.contextmanager
def interrupts_repeated() -> Iterator[None]:
    """Python drops a Ctrl-C that strikes while it collects garbage, as one in thirty does."""
    usual = sys.unraisablehook

    def repeat(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(_REPEAT_SECONDS, interrupt_main_thread).start()
        else:
            usual(lost)

    try:
        if on_main_thread():
            sys.unraisablehook = repeat
        yield
    finally:
        if sys.unraisablehook is repeat:
            sys.unraisablehook = usual


@contextlib.contextmanager
def handling(handlers: dict[int, Handler]) -> Iterator[None]:
    """A handler that the block itself sets, as pyspark does, stays in place afterwards."""
    before = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is handler:
                signal.signal(number, before[number])


@contextlib.contextmanager
def signals_deferred() -> Iterator[None]:
    """A signal that arrives during the block reaches its handler afterwards."""
    usual = {number: signal.getsignal(number) for number in SIGNALS if on_main_thread()}
    handlers = {number: handler for number, handler in usual.items() if callable(handler)}
    arrived: list[int] = []
    try:
        with handling(dict.fromkeys(handlers, lambda number, frame: arrived.append(number))):
            yield
    finally:
        for number in dict.fromkeys(arrived):
            handlers[number](number, None)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """A stop waits until the block has ended, so that its step is not left half done."""
    with signals_deferred(), _unbroken if on_main_thread() else contextlib.nullcontext():
        yield
