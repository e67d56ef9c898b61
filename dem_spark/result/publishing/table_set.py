"""The tables under one prefix: which are ours, and how a new set replaces the old one.

No catalog changes several tables in one step. So the table `manifest` is emptied first and filled
last, and the set is whole exactly while it has its row. All tables are emptied before any is
filled, so that they never hold the figures of two runs.
"""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Iterator, Sequence
from urllib.parse import unquote

from pyspark.sql import SparkSession
from pyspark.sql import types as T

from dem_spark.engine.catalog import Catalog, catalog_failures
from dem_spark.engine.failures import engine_failures
from dem_spark.engine.metastore import OWN_METASTORE, has_own_metastore
from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.result.publishing.contents import MANIFEST, NAMES, Content, contents, manifest_row
from dem_spark.result.record import Record
from dem_spark.result.stored import LargeTables
from dem_spark.stopping import uninterrupted
from dem_spark.study.table_names import TableName
from dem_spark.study.words import listing

RUN, OWN_NAME = "dem_spark.run", "dem_spark.table"  # the properties that mark a table as ours

_PROBE = "dem_probe"
_RIGHTS = "Check the session's right to create, change and drop tables in that schema."


class TableSet:
    def __init__(self, spark: SparkSession, prefix: str, overwrite: bool) -> None:
        self._catalog, self._overwrite = Catalog(spark), overwrite
        self._prefix, self._run = TableName.read(prefix), uuid.uuid4().hex

    def _table(self, name: str) -> TableName:
        *schema, stem = self._prefix.parts
        return TableName((*schema, f"{stem}_{name}"))

    def _mark(self, name: str) -> dict[str, str]:
        """With its own name in the mark, a table that someone has renamed or cloned is theirs."""
        return {RUN: self._run, OWN_NAME: self._table(name).parts[-1].lower()}

    def check(self, columns: Sequence[str], input_table: str | None = None) -> None:
        """Fail now, and not after the scan. `columns` are the user's names that tables get."""
        catalog, prefix = self._catalog, self._prefix
        with self._asking():
            if reason := catalog.why_it_vanishes(prefix):
                raise DemError(f"The tables of `publish` would vanish with the process: {reason}")
            if not catalog.has_schema_of(prefix):
                hint = f"{OWN_METASTORE} " if has_own_metastore(catalog.spark) else ""
                raise DemError(
                    f"The schema {prefix.schema} of `publish` does not exist, or this session "
                    f"may not see it. {hint}Correct the name, or first run: CREATE SCHEMA "
                    f"{prefix.schema}"
                )
            ours = self._replaceable()
            with contextlib.suppress(ValueError):
                read = ours and input_table and catalog.place(TableName.read(input_table))
                for name in ours if read else ():
                    if catalog.place(self._table(name)) == read:
                        raise self._holds_input(name)
        self._probe(columns, ours)

    def protect(self, inputs: Sequence[Location]) -> None:
        """The input may also come from one of the tables through a view, a frame or a path."""
        with self._asking():
            for name in self._present() if inputs else ():
                if not self._files(name).isdisjoint(inputs):
                    raise self._holds_input(name)

    def _files(self, name: str) -> set[Location]:
        files = self._catalog.spark.table(self._table(name).sql).inputFiles()
        with contextlib.suppress(DemError):  # an address of a kind that we do not read
            return {Location.of(unquote(file)) for file in files}
        return set()

    def _holds_input(self, name: str) -> DemError:
        return DemError(
            f"The table {self._table(name)} is the input, which `publish` would replace. Choose "
            "another prefix."
        )

    def _present(self) -> list[str]:
        return [name for name in NAMES if self._catalog.has(self._table(name))]

    def _writer(self, name: str) -> str | None:
        """The run that wrote the table, if it is ours."""
        found = self._catalog.properties(self._table(name))
        return found.get(RUN) if found.get(OWN_NAME) == self._mark(name)[OWN_NAME] else None

    def _replaceable(self) -> list[str]:
        """The tables that exist. A set that a run did not finish needs no `overwrite`."""
        present = self._present()
        probe = [_PROBE] if self._catalog.has(self._table(_PROBE)) else []
        if others := [str(self._table(n)) for n in (*present, *probe) if not self._writer(n)]:
            raise DemError(
                f"dem-spark did not write {listing(others)}, and not even `overwrite` replaces "
                "other people's tables. Choose another prefix for `publish`."
            )
        is_unfinished = MANIFEST in present and not self._catalog.rows(self._table(MANIFEST))
        if present and not is_unfinished and not self._overwrite:
            raise DemError(
                f"The tables {self._table('')}* hold an earlier result. Set `overwrite` to "
                "replace them, or choose another prefix for `publish`."
            )
        return present

    def _probe(self, columns: Sequence[str], ours: Sequence[str]) -> None:
        catalog, probe = self._catalog, self._table(_PROBE)
        schema = T.StructType([T.StructField(name, T.LongType()) for name in columns])
        fix = f"{_RIGHTS} If it refuses a column's name, rename that column."
        with catalog_failures(f"write the tables {self._table('')}*", fix):
            if MANIFEST in ours:  # They may belong to another user. This changes nothing.
                catalog.mark(self._table(MANIFEST), {OWN_NAME: self._mark(MANIFEST)[OWN_NAME]})
            if catalog.has(probe):
                catalog.drop(probe)
            catalog.create(probe, schema, "A test of the right to write.", self._mark(_PROBE))
            try:
                row = catalog.spark.range(0, 1, 1, 1).select(*["id"] * len(columns))
                row.toDF(*columns).write.insertInto(probe.sql)
                if not catalog.rows(probe):
                    raise DemError(
                        f"What Spark writes to {probe} does not arrive there. Give the schema a "
                        "location that the driver and all executors share."
                    )
            finally:
                with uninterrupted():
                    catalog.drop(probe)

    def write(self, record: Record, large: LargeTables, folder: Location | None) -> None:
        """`large` serves the record's large tables, and `folder` is where it is stored."""
        spark = self._catalog.spark
        tables = contents(spark, record, large)
        last = manifest_row(spark, record, self._run, list(tables), folder)
        with self._asking():
            old = self._replaceable()  # again, since a long run leaves time to make a table
        with self._unfinished():
            fix = f"If a folder of an earlier table is in the way, move it. {_RIGHTS}"
            with catalog_failures(f"write the tables {self._table('')}*", fix):
                for name, content in {MANIFEST: last, **tables}.items():
                    self._make_empty(name, content, exists=name in old)
                for name in old:
                    if name != MANIFEST and name not in tables:
                        self._catalog.drop(self._table(name))
            for name, content in tables.items():
                with self._emptied_if_failed(name), content.reading():
                    self._fill(name, content)
            for name in tables:
                self._confirm_ours(name)
            self._fill(MANIFEST, last)

    def _make_empty(self, name: str, content: Content, exists: bool) -> None:
        """A table whose columns stay the same is kept, and with it the rights granted on it."""
        catalog, table = self._catalog, self._table(name)
        if exists and catalog.has_columns(table, content.schema):
            catalog.empty(table)
            catalog.mark(table, self._mark(name))
            return
        if exists:
            catalog.drop(table)
        catalog.create(table, content.schema, content.comment, self._mark(name))

    def _fill(self, name: str, content: Content) -> None:
        catalog, table = self._catalog, self._table(name)
        if not content.rows:
            return
        self._confirm_ours(MANIFEST)
        content.frame.write.insertInto(table.sql)
        if (rows := catalog.rows(table)) != content.rows:
            self._confirm_ours(MANIFEST)
            raise DemError(
                f"The table {table} has {rows:,} rows where {content.rows:,} belong. The input "
                "changed during the run, or the executors do not share the catalog's folders."
            )
        content.confirm(catalog.spark.table(table.sql))

    @contextlib.contextmanager
    def _emptied_if_failed(self, name: str) -> Iterator[None]:
        """Rows that were found wrong must not stay beside the figures."""
        try:
            yield
        except Exception:
            with contextlib.suppress(Exception):
                self._confirm_ours(name)
                self._catalog.empty(self._table(name))
            raise

    def _confirm_ours(self, name: str) -> None:
        if self._writer(name) != self._run:
            raise DemError(
                f"Another run is publishing as {self._prefix} too. Give each its own prefix, or "
                "let one run at a time."
            )

    def _asking(self) -> contextlib.AbstractContextManager[None]:
        fix = "Check the prefix in `publish`, and that the session reaches that catalog."
        return catalog_failures(f"look up the tables {self._table('')}*", fix)

    @contextlib.contextmanager
    def _unfinished(self) -> Iterator[None]:
        try:
            with engine_failures():
                yield
        except DemError as error:
            error.args = (f"{error} The tables {self._table('')}* may not be a whole set now.",)
            raise
