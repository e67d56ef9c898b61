"""Deterministic exact matching: the exact mean over all possible 1:1 matchings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from dem_spark.errors import DemError, EngineError, TooFewPairsError
from dem_spark.version import __version__

if TYPE_CHECKING:
    from dem_spark.api import collate, load, match, merge
    from dem_spark.collation import Collation
    from dem_spark.result import Result

__all__ = [
    "Collation",
    "DemError",
    "EngineError",
    "Result",
    "TooFewPairsError",
    "__version__",
    "collate",
    "load",
    "match",
    "merge",
]


def __getattr__(name: str) -> Any:
    """The rest takes a second to import, during which a command must already answer Ctrl-C."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from dem_spark import api

    return globals().setdefault(name, getattr(api, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
