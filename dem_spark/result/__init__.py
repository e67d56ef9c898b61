"""What a run returns, and its folder: written whole or not at all, and checked when it is read.

Takes a `Record` of the manifest and the tables, and gives the `Result` that users hold.
"""

from dem_spark.result.interface import Result

__all__ = ["Result"]
