"""Takes several named results, and sets their whole-study estimates side by side."""

from dem_spark.collation.interface import Collation

__all__ = ["Collation"]
