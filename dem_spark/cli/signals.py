"""End the process at once on Ctrl-C or SIGTERM, whatever its main thread is busy with."""

from __future__ import annotations

import atexit
import contextlib
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator

from dem_spark.stopping import SIGNALS, handling, stand_still, undo_all

STOPPED = "error: The run was stopped."

_CLEAR_LINE = "\r\x1b[K"
_STDOUT, _STDERR = 1, 2
_PATIENCE_SECONDS = 10


@contextlib.contextmanager
def ending_on_signals() -> Iterator[None]:
    """The main thread stands still, while another cleans up and exits with 128 + the signal."""
    # A signal that the starter chose to ignore, as `nohup` does, stays ignored.
    numbers = [n for n in SIGNALS if signal.getsignal(n) not in (signal.SIG_IGN, None)]
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    watcher = threading.Thread(target=_watch, args=(reader, numbers), daemon=True)
    watcher.start()
    before = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    with reader, writer:
        try:
            with handling(dict.fromkeys(numbers, lambda number, frame: stand_still())):
                yield
        finally:
            signal.set_wakeup_fd(before)
            writer.shutdown(socket.SHUT_WR)
            watcher.join()  # for ever, if it has seen a signal
            atexit.register(_ignore, numbers)


def _watch(reader: socket.socket, numbers: list[int]) -> None:
    """If cleaning up takes long, as on a store that does not answer, a further signal ends it."""
    ending, began = None, 0.0
    while arrived := reader.recv(1):
        if arrived[0] not in numbers:
            continue
        if not ending:
            ending, began = threading.Thread(target=_end, args=[arrived[0]]), time.monotonic()
            ending.start()
        elif time.monotonic() > began + _PATIENCE_SECONDS:
            os._exit(128 + arrived[0])
    if ending:
        ending.join()


def _end(number: int) -> None:
    try:
        # What fails because its engine or its files are gone has nothing to tell the user.
        terminal, nowhere = os.dup(_STDERR), os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, _STDOUT)
        os.dup2(nowhere, _STDERR)
    except OSError:
        terminal = _STDERR
    try:
        undo_all()
        os.write(terminal, f"{_CLEAR_LINE if os.isatty(terminal) else ''}{STOPPED}\n".encode())
    finally:
        os._exit(128 + number)


def _ignore(numbers: list[int]) -> None:
    """All that is left to do at exit is to clean up, which a signal would only cut short."""
    for number in numbers:
        signal.signal(number, signal.SIG_IGN)
