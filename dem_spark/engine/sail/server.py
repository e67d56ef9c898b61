"""One process of Sail, and the only connection to it."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import grpc
import pyspark
from pyspark.sql.connect.proto.base_pb2_grpc import SparkConnectServiceStub

from dem_spark.engine import forks
from dem_spark.engine.machine import query_bytes, reap_when_it_ends
from dem_spark.engine.turns import CONNECT_MODE
from dem_spark.engine.variables import variables
from dem_spark.errors import DemError, EngineError
from dem_spark.files.temporary import lasting_folder
from dem_spark.stopping import Undo, aside, signals_deferred, uninterrupted

_ATTEMPTS = 3
_HEARTBEAT_SECONDS = 15
_HEALTH = "/grpc.health.v1.Health/Check"
_GRPC_FORKS = "GRPC_ENABLE_FORK_SUPPORT"
_CHANNEL_OPTIONS = [
    ("grpc.enable_http_proxy", 0),  # a hospital's proxy must never see what we say to Sail
    ("grpc.max_receive_message_length", -1),
    ("grpc.max_send_message_length", -1),
    ("grpc.client_idle_timeout_ms", 2**31 - 1),  # which means never
    ("grpc.use_local_subchannel_pool", 1),
]


def start_server() -> Server:
    """A process gives up if anyone else connects while it starts, and then another is tried."""
    forks.claim("Sail")
    for _ in range(_ATTEMPTS):
        with contextlib.suppress(EOFError, BrokenPipeError):
            return Server()
    raise EngineError(
        "Sail did not start: it failed, or another program connected to its port each time. "
        "DEM_SPARK_DEBUG=1 shows its log. Or set `engine` to spark.",
        "it did not start",
    )


class Server:
    def __init__(self) -> None:
        self._parent, self._spill = os.getpid(), lasting_folder()
        self._surroundings = self._current_surroundings()
        self._channel: grpc.Channel | None = None
        self._closed = threading.Event()
        self._stop_once = Undo(self._stop, first=True)
        try:
            with uninterrupted(), _deaf_to_ctrl_c() as options:
                self._process = subprocess.Popen(
                    [sys.executable, Path(__file__).with_name("program.py")],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=self._surroundings["variables"],
                    **options,
                )
            reap_when_it_ends(self._process)
            start = {"spill": self._spill.path, "pyspark": pyspark.__version__}
            port = self._order({**start, "surroundings": self._surroundings})
            self._channel = aside(lambda: _connected(port))
            self._stub = SparkConnectServiceStub(self._channel)
            if not self._order("connected") and sys.platform == "linux":
                _warn_of_open_port()
            threading.Thread(target=self._beat, args=[self._channel], daemon=True).start()
        except BaseException:
            self.close()
            raise

    def call(self, method: str, request: Any, **options: Any) -> Any:
        return aside(lambda: getattr(self._stub, method)(request, **options))

    def execute(self, request: Any, **options: Any) -> Generator[Any, None, None]:
        responses = self.call("ExecutePlan", request, **options)
        try:
            while response := aside(lambda: next(responses, None)):
                yield response
        finally:
            responses.cancel()  # which does nothing to a call that has ended

    @property
    def is_running(self) -> bool:
        return os.getpid() == self._parent and self._process.poll() is None

    def follow_caller(self) -> None:
        """Pass on a change of the working folder, the environment or the module path."""
        surroundings = self._current_surroundings()
        if surroundings != self._surroundings:
            self._tell(surroundings)
            self._surroundings = surroundings

    def settle(self) -> None:
        """Wait a few seconds at most, until the tasks of a cancelled query have ended."""
        self._tell("settle")

    def close(self) -> None:
        """End the process. Afterwards it writes nothing more, and all its memory is free."""
        self._closed.set()
        self._stop_once()
        if self._channel and os.getpid() == self._parent:
            self._channel.close()

    def _beat(self, channel: grpc.Channel) -> None:
        """After a quiet minute Sail pings, and hangs up if it is too busy to see the answer."""
        while not self._closed.wait(_HEARTBEAT_SECONDS):
            with contextlib.suppress(grpc.RpcError, ValueError):  # it was closed just now
                channel.unary_unary(_HEALTH)(b"", timeout=_HEARTBEAT_SECONDS)

    def _stop(self) -> None:
        if os.getpid() != self._parent or not hasattr(self, "_process"):
            return
        self._process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with contextlib.suppress(OSError):
                getattr(pipe, "raw", pipe).close()  # a stopped thread may hold the buffer's lock
        with contextlib.suppress(DemError):
            self._spill.remove()

    def _tell(self, order: object) -> None:
        """Send an order. If the process has ended, the next request says so."""
        with signals_deferred(), contextlib.suppress(EOFError, BrokenPipeError):
            self._order(order)

    def _order(self, order: object) -> Any:
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(json.dumps(order).encode() + b"\n")
        self._process.stdin.flush()
        if not (answer := self._process.stdout.readline()):
            raise EOFError
        return json.loads(answer)

    def _current_surroundings(self) -> dict[str, Any]:
        folder = ""
        with contextlib.suppress(OSError):  # it may have been removed
            folder = os.getcwd()
        given = {name: text for name, text in os.environ.copy().items() if name != CONNECT_MODE}
        spill = json.dumps([self._spill.path], ensure_ascii=False)
        return {
            "folder": folder,
            "path": list(map(str, sys.path)),
            "variables": {**_settings(), **given, "SAIL_RUNTIME__TEMPORARY_FILES__PATHS": spill},
        }


_memory_limit = cache(query_bytes)


def _settings() -> dict[str, str]:
    return {
        **({} if os.getenv("DEM_SPARK_DEBUG") else {"RUST_LOG": "off"}),
        "SAIL_PARQUET__ALLOW_SINGLE_FILE_PARALLELISM": "false",  # as quick, in less memory
        # Past this, a query spills to disk or fails, and the system has no cause to kill it.
        "SAIL_RUNTIME__MEMORY_POOL__TYPE": "greedy",
        "SAIL_RUNTIME__MEMORY_POOL__GREEDY__MAX_SIZE": str(_memory_limit()),
        "SAIL_SPARK__SESSION_TIMEOUT_SECS": str(365 * 86_400),  # a notebook may sit idle
    }


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[dict[str, Any]]:
    """Ctrl-C reaches a whole process group, and Sail would stop itself. Gives Popen's options."""
    if sys.platform == "win32":
        yield {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield {}  # a child inherits the blocked signal
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _connected(port: int) -> grpc.Channel:
    # gRPC's handler for fork() can crash the child before it runs, and so keep Java from starting
    # (github.com/grpc/grpc/issues/43055). gRPC reads this when it is first used.
    with variables({_GRPC_FORKS: os.getenv(_GRPC_FORKS, "false")}):
        channel = grpc.insecure_channel(f"ipv4:127.0.0.1:{port}", _CHANNEL_OPTIONS)
        try:
            channel.unary_unary(_HEALTH)(b"")
        except grpc.RpcError as error:
            channel.close()
            raise EOFError from error
    return channel


@cache
def _warn_of_open_port() -> None:
    logging.getLogger("dem_spark").warning(
        "warning: This system does not let Sail's port be shut, so its other accounts could read "
        "files with your rights. On a shared server, set `engine` to spark."
    )
