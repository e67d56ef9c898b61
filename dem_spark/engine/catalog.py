"""Make, mark, empty and drop tables in the session's catalog, in SQL that each kind takes."""

from __future__ import annotations

import contextlib
import os
import re
import textwrap
from collections.abc import Iterator, Mapping

from pyspark.sql import SparkSession
from pyspark.sql import types as T

from dem_spark.engine.abilities import is_sail
from dem_spark.engine.expansion import is_expanded
from dem_spark.engine.failures import is_engine_failure
from dem_spark.engine.metastore import IMPLEMENTATION, SESSION_CATALOG, has_own_metastore
from dem_spark.errors import DemError
from dem_spark.study.table_names import TableName
from dem_spark.study.words import backticked

_NEEDS_COLUMN_MAPPING = re.compile(r"[ ,;{}()\n\t=]")  # in a column's name, in Delta


class Catalog:
    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark

    def why_it_vanishes(self, table: TableName) -> str | None:
        """Why a table of this name would be forgotten when the process ends, and the fix."""
        if is_sail(self.spark):
            return (
                "Sail keeps its catalog in memory. Leave out `engine`, or store the result and "
                "type: dem-spark publish RESULT --to PREFIX"
            )
        if self._catalog_of(table) != SESSION_CATALOG:
            return None
        if self._setting(IMPLEMENTATION) == "in-memory":
            return (
                "this session keeps its catalog in memory. Start it with enableHiveSupport() or "
                f"{IMPLEMENTATION}=hive, name a table in another catalog, or store the result and "
                "type: dem-spark publish RESULT --to PREFIX"
            )
        if self._has_passing_metastore(table):
            return (
                "its Hive metastore is a database of the driver's own, which goes with it. Name "
                "a lasting one in hive-site.xml, or on EMR turn on the Glue catalog."
            )
        return None

    def _catalog_of(self, table: TableName) -> str:
        first, *rest = table.parts
        is_named = first.lower() == SESSION_CATALOG or self._setting(f"spark.sql.catalog.{first}")
        return (first if rest and is_named else self.spark.catalog.currentCatalog()).lower()

    def _has_passing_metastore(self, table: TableName) -> bool:
        if ":memory:" in (self._setting("spark.hadoop.javax.jdo.option.ConnectionURL") or ""):
            return True
        if self._setting("spark.submit.deployMode") != "cluster":
            return False
        self.has_schema_of(table)
        return has_own_metastore(self.spark)

    def _setting(self, key: str) -> str | None:
        """Its value or its default. None if it has neither, or the platform refuses to tell."""
        with contextlib.suppress(Exception):
            return self.spark.conf.get(key)
        return None

    def has_schema_of(self, table: TableName) -> bool:
        schema = table.schema
        return schema is None or self.spark.catalog.databaseExists(schema.sql)

    def has(self, table: TableName) -> bool:
        return self.spark.catalog.tableExists(table.sql)

    def place(self, table: TableName) -> tuple[str, ...] | None:
        """The same for every spelling of a table's name, and None if there is no such table."""
        if not self.has(table):
            return None
        found = self.spark.catalog.getTable(table.sql)
        return tuple(p.lower() for p in (found.catalog or "", *(found.namespace or ()), found.name))

    def properties(self, table: TableName) -> dict[str, str]:
        return {row[0]: row[1] for row in self._run(f"SHOW TBLPROPERTIES {table.sql}")}

    def rows(self, table: TableName) -> int:
        self.spark.catalog.refreshTable(table.sql)  # Another process may have written to it.
        return self.spark.table(table.sql).count()

    def has_columns(self, table: TableName, schema: T.StructType) -> bool:
        self.spark.catalog.refreshTable(table.sql)
        return _columns(self.spark.table(table.sql).schema) == _columns(schema)

    def create(
        self, table: TableName, schema: T.StructType, comment: str, properties: Mapping[str, str]
    ) -> None:
        """It starts empty, as a killed CREATE ... AS SELECT leaves files that bar its own retry."""
        if name := next((name for name in schema.names if is_expanded(self.spark, name)), None):
            raise DemError(
                f"Spark takes the name of column '{name}' for one of its settings, so no table "
                "in a catalog can have it. Rename the column, or leave out `publish`."
            )
        # Where the session does not tell, as on serverless, the platform's default is Delta.
        provider = self._setting("spark.sql.sources.default")
        is_delta = not provider or "delta" in provider.lower() or "tahoe" in provider
        if is_delta and any(map(_NEEDS_COLUMN_MAPPING.search, schema.names)):
            properties = {**properties, "delta.columnMapping.mode": "name"}
        using = f"USING {TableName(tuple(provider.split('.'))).sql} " if provider else ""
        self._run(
            f"CREATE TABLE {table.sql} ({', '.join(_columns(schema))}) {using}"
            f"COMMENT {_text(comment)} TBLPROPERTIES {_listed(properties)}"
        )

    def mark(self, table: TableName, properties: Mapping[str, str]) -> None:
        self._run(f"ALTER TABLE {table.sql} SET TBLPROPERTIES {_listed(properties)}")

    def empty(self, table: TableName) -> None:
        """TRUNCATE also removes the files of a write that was killed. Some Delta tables lack it."""
        try:
            self._run(f"TRUNCATE TABLE {table.sql}")
        except Exception as refusal:
            if not is_engine_failure(refusal):
                raise
            try:
                self._run(f"DELETE FROM {table.sql}")
            except Exception:
                raise refusal from None

    def drop(self, table: TableName) -> None:
        """Hive forgets a table before it removes the files, which a kill would leave behind."""
        self.empty(table)
        self._run(f"DROP TABLE {table.sql}")

    def _run(self, statement: str) -> list[T.Row]:
        return self.spark.sql(statement).collect()


@contextlib.contextmanager
def catalog_failures(doing: str, fix: str) -> Iterator[None]:
    """Only around statements that hold no patient's values, as the catalog's words are kept."""
    try:
        yield
    except Exception as error:
        if not is_engine_failure(error):
            raise
        cause = error if os.getenv("DEM_SPARK_DEBUG") else None
        raise DemError(f"Cannot {doing}: {_reason(error)}. {fix}") from cause


def _reason(error: Exception) -> str:
    lines = [line.strip(": \t") for line in str(error).strip().splitlines()] or [""]
    # Where pyspark does not know a Java error, its first line only says that there was one.
    line = lines[1] if hasattr(error, "java_exception") and lines[1:] else lines[0]
    words = re.sub(r"(?:[a-z]\w*\.)+\w+(?:Exception|Error): |SQLSTATE.*", "", line)
    return textwrap.shorten(words, 500).rstrip(". ")


def _columns(schema: T.StructType) -> list[str]:
    return [
        f"{backticked(field.name)} {field.dataType.simpleString()} "
        f"COMMENT {_text(field.metadata.get('comment', ''))}"
        for field in schema
    ]


def _listed(properties: Mapping[str, str]) -> str:
    return f"({', '.join(f'{_text(key)} = {_text(value)}' for key, value in properties.items())})"


def _text(text: str) -> str:
    """A string as CREATE TABLE takes it. The escaped brace keeps `${...}` from being filled in."""
    return "'" + re.sub(r"['\\{]", r"\\\g<0>", text) + "'"
