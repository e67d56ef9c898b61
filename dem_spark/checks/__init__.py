"""Warnings as records. The catalogs have the words of each, which are filled in last."""

from dem_spark.checks import catalog, follow_up, risk_sets, tolerance

__all__ = ["catalog", "follow_up", "risk_sets", "tolerance"]
