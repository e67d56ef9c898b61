"""Where the command's two streams lead."""

from __future__ import annotations

import os
import sys


def are_read_together() -> bool:
    """Whether standard output and standard error go to one terminal, file, pipe or notebook."""
    streams = sys.stdout, sys.stderr
    if sys.stdout is sys.stderr or all(map(_is_of_a_notebook, streams)):
        return True
    try:
        out, err = (os.fstat(stream.fileno()) for stream in streams)
    except (AttributeError, OSError, ValueError):  # a stream in memory, or a closed one
        return False
    if not out.st_ino:  # Windows numbers neither its console nor its pipes.
        return all(stream.isatty() for stream in streams)
    return os.path.samestat(out, err)


def _is_of_a_notebook(stream: object) -> bool:
    return any(kind.__module__.startswith("ipykernel.") for kind in type(stream).__mro__)
