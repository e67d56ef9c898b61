"""Give a session that we make the Hive metastore, which is also the way to EMR's Glue catalog."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dem_spark.engine.abilities import is_connect
from dem_spark.study.table_names import TableName

if TYPE_CHECKING:
    from pyspark import SparkConf, SparkContext
    from pyspark.sql import SparkSession

IMPLEMENTATION = "spark.sql.catalogImplementation"
SESSION_CATALOG = "spark_catalog"
OWN_METASTORE = "Spark's metastore is here the folder metastore_db of the working directory."


def has_own_metastore(spark: SparkSession) -> bool:
    """With no metastore to go to, Hive makes one in the working directory, at its first use."""
    return not is_connect(spark) and os.path.isdir("metastore_db")


def catalog_options(context: SparkContext, tables: Sequence[str]) -> dict[str, str]:
    """For a session that opens or writes these tables. The user's own settings come first."""
    conf = context.getConf()
    wanted = any(_may_be_in_metastore(conf, table) for table in tables)
    if wanted and not conf.contains(IMPLEMENTATION) and _has_hive(context):
        return {IMPLEMENTATION: "hive"}
    return {}


def _may_be_in_metastore(conf: SparkConf, table: str) -> bool:
    """It is not if it lies in a catalog that the settings plug in, such as Iceberg's."""
    catalog = conf.get("spark.sql.defaultCatalog") or SESSION_CATALOG
    with contextlib.suppress(ValueError):
        first, *rest = TableName.read(table).parts
        if rest and (first == SESSION_CATALOG or conf.contains(f"spark.sql.catalog.{first}")):
            catalog = first
    return catalog == SESSION_CATALOG


def _has_hive(context: SparkContext) -> bool:
    """Spark can be built without it. Java's bridge takes a class that it lacks for a package."""
    from py4j.java_gateway import JavaClass

    java = context._jvm  # noqa: SLF001
    return java is not None and isinstance(java.org.apache.hadoop.hive.conf.HiveConf, JavaClass)
