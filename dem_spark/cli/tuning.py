"""Settings of the interpreter that suit one command. A caller's process is never given them."""

from __future__ import annotations

import atexit
import gc
import os

_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def tune_process() -> None:
    """Call it before NumPy is imported."""
    # Nearly all objects are the libraries' own, which each collection would search in vain.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # OpenBLAS's idle threads would spin on the cores that the engine needs.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
