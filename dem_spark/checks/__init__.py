"""Warnings as records. `catalog.py` has the words of each, which are filled in last."""

from dem_spark.checks import catalog

__all__ = ["catalog"]
