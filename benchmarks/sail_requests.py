"""Where a Sail case spends its time, by request: python -m benchmarks.sail_requests CASE."""

import contextlib
import io
import shutil
import sys
import time
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks.run import command, measure
from dem_spark import cli
from dem_spark.engine.sail.server import Server

_SHOWN_FROM_SECONDS = 0.1


def asker() -> str:
    """The innermost two steps of the pipeline that are running."""
    frames = [(Path(frame.filename), frame.name) for frame in traceback.extract_stack()]
    steps = [
        f"{file.stem}.{name}"
        for file, name in frames
        if "dem_spark" in file.parts and "engine" not in file.parts and name[0] != "<"
    ]
    return " > ".join(steps[-2:])


def main(case: str, work: str = "build/bench") -> None:
    """The case runs twice: as a process for the whole time, and here for the requests."""
    folder = Path(work).resolve()
    output = folder / "output"
    arguments = command(case, folder, output)
    whole = measure(arguments, output).seconds
    shutil.rmtree(output)
    execute, took = Server.execute, []

    def timed(server: Server, request: Any, **options: Any) -> Iterator[Any]:
        step, began = asker(), time.perf_counter()
        yield from execute(server, request, **options)
        took.append((time.perf_counter() - began, step))

    with mock.patch.object(Server, "execute", timed), contextlib.redirect_stdout(io.StringIO()):
        cli.main([str(word) for word in arguments if str(word).startswith("--")])
    for seconds, step in took:
        if seconds >= _SHOWN_FROM_SECONDS:
            print(f"{seconds:6.2f}  {step}")
    print(f"{sum(seconds for seconds, _ in took):6.2f}  all {len(took)} requests")
    print(f"{whole:6.2f}  the whole process")


if __name__ == "__main__":
    main(*sys.argv[1:])
