"""Tables that the session opens: from its catalog, or through a connector."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from dem_spark.engine.abilities import is_sail
from dem_spark.engine.bridge import address
from dem_spark.engine.expansion import is_expanded
from dem_spark.engine.failures import is_engine_failure, refusal, unless_engine_fails
from dem_spark.errors import DemError
from dem_spark.files.watching import Seen, Watch
from dem_spark.reading.columns import choose
from dem_spark.reading.formats.decoded import Decoded, Part
from dem_spark.reading.formats.input_file import InputFile, watch_over
from dem_spark.reading.versions.base import Request, is_closed_to_sail
from dem_spark.reading.versions.hidden_nan import with_its_nan
from dem_spark.reading.versions.named import Pinned, pinned
from dem_spark.study.definition import Study
from dem_spark.study.table_formats import DELTA
from dem_spark.study.values import FILE_COLUMN
from dem_spark.study.words import positions

_NO_VERSION = 2**62


class CatalogTable:
    """A study's `table`. Its version is chosen once, however often the study opens it."""

    def __init__(self, name: str, version: int | None) -> None:
        self._name, self._wanted = name, version
        self._pinned: Pinned | None = None

    def open(self, spark: SparkSession) -> Pinned:
        if self._pinned is None:
            self._pinned = pinned(spark, self._name, _by_name(spark, self._name), self._wanted)
        return self._pinned


def _by_name(spark: SparkSession, name: str) -> DataFrame:
    if is_expanded(spark, name):
        raise DemError(
            f"Spark would fill in the ${{...}} in `table` with one of its settings, and read "
            f"another table than '{name}'. Spell the name out, or pass a DataFrame."
        )
    try:
        frame = spark.table(name)
        _ = frame.schema
    except Exception as error:
        if not is_engine_failure(error):
            raise
        reason = re.split(r"\. |\n", str(error).strip())[0][:200]
        raise DemError(
            f"Cannot open the table '{name}': {reason}. Give `table` as catalog.schema.table, "
            "on a session that has the catalog; for files, use `input`."
        ) from None
    return frame


def versioned_tables(tables: Sequence[InputFile], study: Study) -> Decoded:
    def parts(spark: SparkSession, whole: bool) -> Iterator[Part]:
        for table in tables:
            with watch_over([table]).unchanged():
                frame, seen, request = _read(spark, table)
            origin = str(table.location)
            own = frame.columns
            added = [FILE_COLUMN] if table.name and not positions(FILE_COLUMN, own) else []
            names = [*own, *added]
            chosen = choose(names, study, origin, whole)
            if table.format == DELTA.name and is_sail(spark):
                places = [place for place in chosen.values() if place < len(own)]
                with Watch([seen]).blamed():
                    frame = with_its_nan(frame, partial(request.load, spark, table.format), places)
            if added:
                frame = frame.withColumn(FILE_COLUMN, F.lit(table.name))
            frame = frame.toDF(*(f"c{i}" for i in range(len(names))))
            frame = frame.select(*(f"c{i}" for i in chosen.values())).toDF(*chosen)
            yield Part(origin, frame, scanned=[seen])

    return Decoded(rows=None, parts=parts)


def _read(spark: SparkSession, table: InputFile) -> tuple[DataFrame, Seen, Request]:
    """The table's rows, what must hold for each scan to give the same, and how they were asked."""
    version = table.version
    for request in version.requests(spark) if version else ():
        if (frame := _at_version(spark, table, request)) is not None:
            return frame, table.seen, request
    if table.metadata:
        raise _unopened(spark, table)
    request = Request(address(spark, table.location), None)
    frame = _load(spark, table, request)
    if frame is None:
        raise _unopened(spark, table)
    if version and not version.is_default:
        raise refusal(version.unreadable(), f"it cannot read this {version.format.unit}")
    # Each scan now reads the newest version, so any commit must stop the study.
    assert table.log
    Watch([table.log]).check()
    return frame, table.log, request


def _at_version(spark: SparkSession, table: InputFile, request: Request) -> DataFrame | None:
    """A reader that takes a version which no table has must be ignoring the option."""
    frame = _load(spark, table, request)
    if frame is None or request.as_of is None:
        return frame
    is_ignored = _load(spark, table, request._replace(as_of=_NO_VERSION)) is not None
    return None if is_ignored else frame


def _load(spark: SparkSession, table: InputFile, request: Request) -> DataFrame | None:
    return unless_engine_fails(lambda: request.load(spark, table.format, {}))


def _unopened(spark: SparkSession, table: InputFile) -> DemError:
    title = table.format.title()
    if is_closed_to_sail(spark, table.location):
        return refusal(
            f"Sail cannot open the {title} table {table.location}. It needs a path with no blank, "
            "umlaut or the like, so write the table to such a folder.",
            f"it cannot open this {title} table",
        )
    return refusal(
        f"This session cannot open the {title} table {table.location}. Read as plain Parquet, it "
        "would count deleted rows. Give its catalog name as `table`, on a session with the "
        f"{title} connector.",
        f"it cannot open this {title} table",
    )
