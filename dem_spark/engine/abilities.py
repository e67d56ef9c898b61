"""What a session is and can do, asked only in ways that every session allows."""

from __future__ import annotations

import contextlib
import os
import weakref
from importlib import metadata
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SAIL_SESSIONS: weakref.WeakSet[Any] = weakref.WeakSet()


def is_sail(spark: SparkSession) -> bool:
    return spark in SAIL_SESSIONS


def is_connect(spark: SparkSession) -> bool:
    return "connect" in type(spark).__module__


def runs_here(spark: SparkSession) -> bool:
    """Whether the executors surely see this machine's disk."""
    if is_sail(spark):
        return True
    if is_connect(spark):
        return False
    try:
        return str(spark.conf.get("spark.master")).startswith("local")
    except Exception:  # some platforms refuse to tell
        return False


def reads_temporary_files(spark: SparkSession) -> bool:
    """Databricks may keep even a one-node cluster from the driver's disk."""
    return is_sail(spark) or (runs_here(spark) and "DATABRICKS_RUNTIME_VERSION" not in os.environ)


def can_checkpoint(spark: SparkSession) -> bool:
    """Serverless cannot, and nor can Spark Connect before version 4."""
    with contextlib.suppress(Exception):
        return spark.range(1).localCheckpoint().count() == 1
    return False


def tells_case_apart(spark: SparkSession) -> bool:
    with contextlib.suppress(Exception):  # some platforms refuse to tell
        return not is_sail(spark) and spark.conf.get("spark.sql.caseSensitive") == "true"
    return False


def infers_constraints(spark: SparkSession) -> bool:
    """Whether the optimiser infers constraints. Our local Spark does not, and nor does Sail."""
    if is_sail(spark):
        return False
    with contextlib.suppress(Exception):  # some platforms refuse to tell
        return spark.conf.get("spark.sql.constraintPropagation.enabled") != "false"
    return True


def engine_versions(spark: SparkSession) -> dict[str, str]:
    if is_sail(spark):
        return {"engine": "sail", "sail": metadata.version("pysail")}
    return {"engine": "spark", "spark": spark.version}
