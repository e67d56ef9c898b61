"""Show the stage and the elapsed time on standard error."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Sequence
from types import TracebackType

STAGES = ("starting", "reading", "clustering", "statistics", "writing")

_SILENT_SECONDS = 3.0
_LOG_EVERY_SECONDS = 60.0
_LOG_DETAIL_SECONDS = 10.0


class Progress:
    """A live bar in a terminal and plain lines in a log. A short run shows nothing."""

    def __init__(self, quiet: bool = False, stages: Sequence[str] = STAGES) -> None:
        self._stages, self._detail = stages, ""
        self._quiet = quiet
        self._stream = sys.stderr
        self._live = self._stream.isatty()
        self._began = time.monotonic()
        self._stage = stages[0]
        self._logged = ("", 0.0)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._tick, daemon=True)

    def stage(self, name: str, detail: str = "") -> None:
        self._stage, self._detail = name, detail

    def __enter__(self) -> Progress:
        if not self._quiet:
            self._thread.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._done.set()
        if not self._quiet:
            self._thread.join()
            if self._live:
                print("\r\x1b[K", end="", file=self._stream, flush=True)

    def _tick(self) -> None:
        while not self._done.wait(0.2):
            stage, elapsed = self._stage, time.monotonic() - self._began
            step = self._stages.index(stage) + 1
            clock = f"{int(elapsed // 60)}:{int(elapsed % 60):02}"
            line = f"{step}/{len(self._stages)} {stage}{self._detail}, {clock}"
            every = _LOG_DETAIL_SECONDS if self._detail else _LOG_EVERY_SECONDS
            if self._live:
                moving = ">".rjust(1 + int(elapsed * 5) % 4)
                bar = ("====" * (step - 1) + moving).ljust(4 * len(self._stages))
                print(f"\r\x1b[K[{bar}] {line}", end="", file=self._stream, flush=True)
            elif elapsed > _SILENT_SECONDS and (
                stage != self._logged[0] or elapsed > self._logged[1] + every
            ):
                self._logged = (stage, elapsed)
                print(f"dem-spark: {line}", file=self._stream, flush=True)
