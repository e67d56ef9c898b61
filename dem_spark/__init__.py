"""Deterministic exact matching: the exact mean over all possible 1:1 matchings."""

from dem_spark.api import load, match, merge
from dem_spark.errors import DemError, EngineError, TooFewPairsError
from dem_spark.result import Result
from dem_spark.version import __version__

__all__ = [
    "DemError",
    "EngineError",
    "Result",
    "TooFewPairsError",
    "__version__",
    "load",
    "match",
    "merge",
]
