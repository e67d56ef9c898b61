"""Keep a library's needless warning from the user, also while other threads run."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def muted(message: str = "", module: str = "") -> Iterator[None]:
    """`message` and `module` are patterns that match at the start, as in `filterwarnings`.

    `catch_warnings` puts back the whole list of filters, and so in two threads each other's.
    """
    filters: Any = warnings.filters
    rule = ("ignore", re.compile(message), Warning, re.compile(module), 0)
    filters.insert(0, rule)
    try:
        yield
    finally:
        # Another thread's `catch_warnings` may have put a copy of the list in its place.
        current: Any = warnings.filters
        for holder in [filters] if current is filters else [filters, current]:
            with contextlib.suppress(ValueError):
                holder.remove(rule)
