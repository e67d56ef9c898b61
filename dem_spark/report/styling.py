"""Draw with our own Matplotlib settings, which no other thread sees.

Matplotlib reads its settings from one global dictionary, while it lays a figure out and again while
it saves it. `rc_context` would change them for the caller's threads too, and afterwards undo what
those have set. So the dictionary is left alone, and answers the drawing thread from elsewhere.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import matplotlib

_DRAWING = threading.RLock()  # Matplotlib's fonts and caches are not made for threads
_thread = threading.local()


class _Overlaid(matplotlib.RcParams):
    def __getitem__(self, key: Any) -> Any:
        ours = getattr(_thread, "settings", None) if self is matplotlib.rcParams else None
        return ours[key] if ours and key in ours else super().__getitem__(key)


@contextlib.contextmanager
def drawing_with(settings: Mapping[str, Any]) -> Iterator[None]:
    """A block within another adds its settings to the outer one's."""
    with _DRAWING:
        outer, kind = getattr(_thread, "settings", {}), type(matplotlib.rcParams)
        try:
            _thread.settings = {**outer, **settings}
            matplotlib.rcParams.__class__ = _Overlaid
            yield
        finally:
            _thread.settings = outer
            matplotlib.rcParams.__class__ = kind


def validated(settings: Mapping[str, Any]) -> dict[str, Any]:
    """In the types that Matplotlib turns them into."""
    return {key: matplotlib.rcParams.validate[key](value) for key, value in settings.items()}


def defaults() -> dict[str, Any]:
    """Of all that changes how a figure looks."""
    usual = matplotlib.rcParamsDefault
    return {key: usual[key] for key in list(dict.keys(usual)) if "." in key}
