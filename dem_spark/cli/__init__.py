"""The `dem-spark` command: takes arguments, and gives a card and an exit code."""

from dem_spark.cli.entry import main, task

__all__ = ["main", "task"]
