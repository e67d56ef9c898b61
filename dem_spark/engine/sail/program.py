"""The program that Sail's process runs. It imports nothing of dem-spark, so it starts quickly.

It takes orders from its parent, one line of JSON each, and ends when the parent does.

Sail has no authentication, and listens only on a TCP port. So it starts with a file in the place
of its spill folder, where it can open no session. The file goes only when the parent has connected,
the port takes no further connection, and the parent's is the only one.
"""

from __future__ import annotations

import contextlib
import ctypes
import json
import os
import select
import socket
import struct
import sys
import threading
import time
import types
from collections.abc import Iterator
from typing import Any

_SETTLE_SECONDS, _GLANCE_SECONDS = 5.0, 0.1
_SO_ATTACH_FILTER = 26
_DROP_EVERY_PACKET = struct.pack("HBBI", 0x06, 0, 0, 0)  # one BPF instruction: return 0


def main() -> None:
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # what a user's function prints must not be taken for an answer
    orders = map(json.loads, sys.stdin)

    start = next(orders)
    _follow(start["surroundings"])
    _postpone_pyspark(start["pyspark"])
    from pysail.spark import SparkConnectServer

    with open(start["spill"], "x"):
        server = SparkConnectServer("127.0.0.1", 0)
    server.start(background=True)
    address = server.listening_address
    assert address
    print(json.dumps(address[1]), file=answers)

    next(orders)  # the parent has connected
    shut = sys.platform == "linux" and _shut(address)
    if shut and _connections(address) != 1:
        return
    os.remove(start["spill"])
    os.mkdir(start["spill"])
    if shut:
        threading.Thread(target=_end_with_the_connection, args=[address], daemon=True).start()
    print(json.dumps(shut), file=answers)

    for order in orders:
        if order == "settle":
            _settle()
        else:
            _follow(order)
        print(json.dumps(True), file=answers)


def _follow(surroundings: dict[str, Any]) -> None:
    """Make a relative path, a login or a module mean here what it means in the parent."""
    sys.path[:] = surroundings["path"]
    with contextlib.suppress(OSError):
        os.chdir(surroundings["folder"])
    variables = surroundings["variables"]
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update({name: text for name, text in variables.items() if os.getenv(name) != text})


def _settle() -> None:
    """Wait until no task is running. One that was cancelled goes on until its next pause."""
    for _ in range(int(_SETTLE_SECONDS / _GLANCE_SECONDS)):
        before = time.process_time()
        time.sleep(_GLANCE_SECONDS)
        if time.process_time() - before < _GLANCE_SECONDS / 20:
            return


def _postpone_pyspark(version: str) -> None:
    """Sail imports pyspark only to read its version, which would take most of the start."""
    stand_in = types.ModuleType("pyspark")

    def from_the_real_one(name: str) -> Any:
        if sys.modules.get("pyspark") is stand_in:
            del sys.modules["pyspark"]
        return getattr(__import__("pyspark"), name)

    vars(stand_in).update(__version__=version, __getattr__=from_the_real_one)
    sys.modules["pyspark"] = stand_in


def _shut(address: tuple[str, int]) -> bool:
    """Let the listener drop every packet. A connection that stands has a socket of its own."""
    instruction = ctypes.create_string_buffer(_DROP_EVERY_PACKET)
    program = struct.pack("HP", 1, ctypes.addressof(instruction))
    with contextlib.suppress(OSError):  # some sandboxes have no such filters, or no /proc
        for listener in filter(_listens, _sockets(address)):
            listener.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
            while select.select([listener], [], [], 0)[0]:  # a connection waits to be accepted
                time.sleep(0.001)
            return True
    return False


def _end_with_the_connection(address: tuple[str, int]) -> None:
    """A lost connection cannot be made again, so the parent needs a new process."""
    while True:
        time.sleep(1)
        if not _connections(address):
            os._exit(0)


def _connections(address: tuple[str, int]) -> int:
    return sum(not _listens(endpoint) for endpoint in _sockets(address))


def _listens(endpoint: socket.socket) -> bool:
    return bool(endpoint.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN))


def _sockets(address: tuple[str, int]) -> Iterator[socket.socket]:
    """This process's sockets at that address, which stay Sail's to close."""
    for name in os.listdir("/proc/self/fd"):
        with contextlib.suppress(OSError):  # it is no socket, or was closed just now
            borrowed = socket.socket(fileno=int(name))
            try:
                if borrowed.getsockname() == address:
                    yield borrowed
            finally:
                borrowed.detach()


if __name__ == "__main__":
    try:
        main()
    except (StopIteration, BrokenPipeError):  # the parent has ended
        pass
    except BaseException:
        if os.getenv("DEM_SPARK_DEBUG"):
            sys.excepthook(*sys.exc_info())
    os._exit(0)  # without waiting for a query
