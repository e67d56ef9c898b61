"""An engine serves the process that first used it, and no fork of that process.

On Spark, a fork shares its parent's connection to Java, and each would read the other's answers.
On Sail, gRPC would wait for threads that a fork does not have.
"""

from __future__ import annotations

import os
from typing import Literal

from dem_spark.errors import EngineError

Engine = Literal["Sail", "Spark"]

_owners: dict[Engine, int] = {}  # A fork inherits these process ids.


def claim(engine: Engine) -> None:
    """Note that this process uses the engine, or raise if its parent already did."""
    refuse_fork(engine)
    _owners[engine] = os.getpid()


def refuse_fork(engine: Engine) -> None:
    if _owners.get(engine) not in (None, os.getpid()):
        raise EngineError(
            f"{engine} cannot run in a fork of a process that has used it. Use threads, or "
            'multiprocessing.get_context("spawn").',
            "this process is a fork",
        )
