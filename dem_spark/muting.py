"""Keep a library's needless warning from the user, also while other threads run."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import Any, cast


@contextlib.contextmanager
def muted(message: str = "", module: str = "") -> Iterator[None]:
    """Both are patterns that match at the start, as in `warnings.filterwarnings`.

    `catch_warnings` puts back the whole list of filters, and so in two threads each other's.
    """
    filters = _filters()
    rule = ("ignore", re.compile(message), Warning, re.compile(module), 0)
    filters.insert(0, rule)
    try:
        yield
    finally:
        # Another thread's `catch_warnings` may have put a copy of the list in its place.
        for holder in {id(own): own for own in (filters, _filters())}.values():
            with contextlib.suppress(ValueError):
                holder.remove(rule)


def _filters() -> list[Any]:
    return cast("list[Any]", warnings.filters)
