"""The channel of our session, behind which one process of Sail follows another.

Sail never frees what it needs to parse an expression (github.com/lakehq/sail/pull/2528), some 30 MB
for each study. A DataFrame is only a plan, which any process can run. So the process is ended after
each call, and the next request starts a new one with the same settings. A process in which the
caller has left something, such as a view, is kept.
"""

from __future__ import annotations

import contextlib
import itertools
import threading
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import grpc
from pyspark.sql.connect import proto
from pyspark.sql.connect.client import ChannelBuilder

from dem_spark.engine.sail import plans
from dem_spark.engine.sail.loans import Loans
from dem_spark.engine.sail.server import Server, start_server

_USUAL_BATCH_ROWS, _BATCH_ROWS_AT_MOST = 8_192, 65_536
_CALLERS_REQUESTS = 50  # after which the process is ended too, since those leak as ours do
_INTERRUPT_SECONDS = 10


class Builder(ChannelBuilder):
    def __init__(self, channel: Channel) -> None:
        super().__init__()
        self._channel = channel

    def toChannel(self) -> Any:
        return self._channel

    @property
    def host(self) -> str:
        return "localhost"


class _Use:
    """A process, and what has been asked of it."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.has_settings = False
        self.options: dict[str, str] = {}
        self.requests: set[object] = set()  # the requests that are under way
        self.callers_requests = 0
        self.holds_state = self.is_spent = False


class Channel:
    """Has the methods of `grpc.Channel` that pyspark calls."""

    def __init__(self) -> None:
        self._batch_rows: list[int] = []  # what each call that is under way can take
        self._settings: dict[str, str] = {}  # the session's settings, for the next process
        self._loans = Loans()
        self._lock = threading.RLock()
        self._use: _Use | None = None

    def unary_unary(self, path: str, *arguments: Any, **options: Any) -> Callable[..., Any]:
        return partial(self._ask, path.rpartition("/")[2])

    stream_unary = unary_unary

    def unary_stream(self, path: str, *arguments: Any, **options: Any) -> Callable[..., Any]:
        return self._execute

    @contextlib.contextmanager
    def one_call(self, batch_rows: int) -> Iterator[None]:
        """After the block, the process ends as soon as it is idle."""
        batch_rows = min(max(batch_rows, _USUAL_BATCH_ROWS), _BATCH_ROWS_AT_MOST)
        self._batch_rows.append(batch_rows)
        try:
            yield
        finally:
            self._batch_rows.remove(batch_rows)
            with self._lock:
                if self._use:
                    self._use.is_spent = True
                    self._end_if_spent(self._use)

    def close(self) -> None:
        with self._lock:
            use, self._use = self._use, None
            if use:
                use.server.close()

    def _ask(self, method: str, request: Any, **options: Any) -> Any:
        if isinstance(request, proto.InterruptRequest) and not self._use:
            return proto.InterruptResponse(session_id=request.session_id)
        is_upload = isinstance(request, Iterator)
        first = next(request) if is_upload else request
        with self._serving(first) as use, self._loans.checked(first):
            if is_upload:
                use.holds_state, request = True, itertools.chain([first], request)
            response = use.server.call(method, request, **options)
            if isinstance(request, proto.ConfigRequest):
                self._note(request.operation)
            return response

    def _execute(self, request: Any, **options: Any) -> Iterator[Any]:
        request.operation_id = request.operation_id or str(uuid.uuid4())
        with self._serving(request) as use, self._loans.checked(request):
            if plans.leaves_state(request):
                use.holds_state = True
            try:
                for response in use.server.execute(request, **options):
                    if plans.ran_a_statement(response):
                        use.holds_state = True
                    yield response
            except grpc.RpcError:
                if plans.writes_files(request):  # its other tasks may not have ended yet
                    self._halt(use, request)
                raise
            except GeneratorExit:  # the garbage collector may be the caller, so nothing may wait
                raise
            except BaseException:
                self._halt(use, request)
                raise

    def _halt(self, use: _Use, request: Any) -> None:
        """Stop a request. Ending the process is the surer way, where that harms no one else."""
        use.is_spent = True
        if len(use.requests) > 1 or use.holds_state:
            interrupt = proto.InterruptRequest(
                **_sender(request),
                interrupt_type=proto.InterruptRequest.INTERRUPT_TYPE_OPERATION_ID,
                operation_id=request.operation_id,
            )
            with contextlib.suppress(grpc.RpcError):
                use.server.call("Interrupt", interrupt, timeout=_INTERRUPT_SECONDS)
            with self._lock:
                if plans.writes_files(request):
                    use.server.settle()

    @contextlib.contextmanager
    def _serving(self, request: Any) -> Iterator[_Use]:
        use, token = None, object()
        try:
            with self._lock:
                if self._use and not self._use.server.is_running:
                    self.close()
                use = self._use = self._use or _Use(start_server())
                use.requests.add(token)
                if not self._batch_rows:  # no call of ours is under way
                    use.callers_requests += 1
                use.is_spent |= use.callers_requests >= _CALLERS_REQUESTS
                self._bring_up_to_date(use, request)
            yield use
        finally:
            if use:
                with self._lock:
                    use.requests.discard(token)
                    self._end_if_spent(use)

    def _end_if_spent(self, use: _Use) -> None:
        if use is self._use and use.is_spent and not (use.requests or use.holds_state):
            self.close()

    def _note(self, operation: Any) -> None:
        with self._lock:
            self._settings.update({pair.key: pair.value for pair in operation.set.pairs})
            for key in operation.unset.keys:
                self._settings.pop(key, None)

    def _bring_up_to_date(self, use: _Use, request: Any) -> None:
        use.server.follow_caller()
        if self._settings and not use.has_settings:
            config = proto.ConfigRequest(**_sender(request))
            for key, value in self._settings.items():
                config.operation.set.pairs.add(key=key, value=value)
            use.server.call("Config", config)
        use.has_settings = True
        batch_rows = min(self._batch_rows, default=_USUAL_BATCH_ROWS)
        options = {
            "datafusion.execution.batch_size": str(batch_rows),
            # The clusters are held once and the patients stream past, where both would be shuffled.
            "datafusion.optimizer.repartition_joins": "false",
        }
        for name, value in options.items() - use.options.items():  # which only SQL can set
            statement = proto.ExecutePlanRequest(**_sender(request))
            statement.plan.command.sql_command.input.sql.query = f"SET {name}={value}"
            list(use.server.execute(statement))
            use.options[name] = value


def _sender(request: Any) -> dict[str, Any]:
    return {"session_id": request.session_id, "user_context": request.user_context}
