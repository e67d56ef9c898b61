"""Parquet files. Spark would take one file's schema for all, so like files are read together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from dem_spark.engine.abilities import is_sail
from dem_spark.engine.arrow import spark_type
from dem_spark.engine.bridge import readable
from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.reading.columns import choose
from dem_spark.reading.listing import InputFile
from dem_spark.reading.stacking import Part
from dem_spark.study.definition import Study
from dem_spark.study.words import backticked, name_key, positions

_PLAIN = (pa.bool_(), pa.int32(), pa.int64(), pa.float32(), pa.float64(), pa.string(), pa.date32())


class _Field(NamedTuple):
    name: str
    type: pa.DataType
    nanoseconds: bool


class _Footer(NamedTuple):
    fields: tuple[_Field, ...]
    rows: int
    blank: frozenset[str]  # columns with no value at all, whose type is then an accident


class ParquetFiles:
    def __init__(self, files: Sequence[InputFile], study: Study) -> None:
        with ThreadPoolExecutor(16) as pool:
            self._footers = dict(zip(files, pool.map(_footer, files), strict=True))
        self._study = study
        self.rows = sum(footer.rows for footer in self._footers.values())
        self._groups(whole=False)  # which checks that every file has the study's columns

    def details(self) -> dict[Location, dict[str, Any]]:
        return {file.location: {"rows": footer.rows} for file, footer in self._footers.items()}

    def parts(self, spark: SparkSession, whole: bool) -> Iterator[Part]:
        folder_values: dict[str, set[str]] = defaultdict(set)
        for file in self._footers:
            for key, value in file.partitions.items():
                folder_values[name_key(key)].add(value)
        for (fields, partitions), files in self._groups(whole).items():
            blank = frozenset.intersection(*(self._footers[file].blank for file in files))
            every_field = self._footers[files[0]].fields
            frame = _read(spark, [file.location for file in files], fields, every_field, blank)
            constants = [
                _folder_value(value, folder_values[name_key(key)]).alias(key)
                for key, value in partitions
            ]
            yield Part(str(files[0].location), frame.select("*", *constants))

    def _groups(self, whole: bool) -> dict[tuple[Any, Any], list[InputFile]]:
        groups = defaultdict(list)
        for file, footer in self._footers.items():
            names = [field.name for field in footer.fields]
            extra = [item for item in file.partitions.items() if not positions(item[0], names)]
            header = names + [key for key, _ in extra]
            chosen = choose(header, self._study, str(file.location), whole).values()
            fields = tuple(footer.fields[i] for i in chosen if i < len(names))
            partitions = tuple(extra[i - len(names)] for i in chosen if i >= len(names))
            groups[fields, partitions].append(file)
        return groups


def _footer(file: InputFile) -> _Footer:
    try:
        with file.location.open() as stream:
            metadata = pq.read_metadata(stream)
        schema = metadata.schema.to_arrow_schema()
    except (pa.ArrowException, OSError):
        raise DemError(
            f"{file.location} is not a whole Parquet file: it is damaged or cut short. "
            "Export or copy it again."
        ) from None
    nanoseconds, blank = set(), set()
    for i in range(metadata.num_columns):
        column = metadata.schema.column(i)
        if "timeUnit=nanoseconds" in str(column.logical_type):
            nanoseconds.add(column.path)
        chunks = (metadata.row_group(g).column(i) for g in range(metadata.num_row_groups))
        if all(c.statistics and c.statistics.null_count == c.num_values for c in chunks):
            blank.add(column.path)
    blank |= {field.name for field in schema if field.type == pa.null()}
    fields = tuple(_Field(field.name, field.type, field.name in nanoseconds) for field in schema)
    return _Footer(fields, metadata.num_rows, frozenset(blank))


def _read(
    spark: SparkSession,
    files: list[Location],
    fields: Sequence[_Field],
    every_field: Sequence[_Field],
    blank: frozenset[str],
) -> DataFrame:
    reader = spark.read.option("recursiveFileLookup", "true")  # which turns off its own folders
    # Spark refuses a whole file for one column of a type that it lacks, unless given a schema.
    foreign = any(field.nanoseconds or pa.types.is_time(field.type) for field in every_field)
    # A schema also saves Spark the job that finds one.
    plain = all(field.type in _PLAIN for field in fields)
    explicit = (foreign or plain) and not is_sail(spark)
    if explicit:
        types = {f.name: T.LongType() if f.nanoseconds else spark_type(f.type) for f in fields}
        fields = [field for field in fields if types[field.name] or field.name in blank]
        known = [T.StructField(name, dtype) for name, dtype in types.items() if dtype]
        reader = reader.schema(T.StructType(known))
    frame = reader.parquet(*readable(spark, files))
    if is_sail(spark):
        frame = frame.select(*map(_without_dictionary, fields))
    names = frame.columns
    values: list[str] = []
    for field in fields:
        value = "NULL" if field.name in blank else f"c{names.index(field.name)}"
        if explicit and field.nanoseconds and field.name not in blank:
            value = _from_nanoseconds(value, field.type)
        values.append(f"{value} AS f{len(values)}")
    frame = frame.toDF(*(f"c{i}" for i in range(len(names))))
    return frame.selectExpr(*values).toDF(*(field.name for field in fields))


def _without_dictionary(field: _Field) -> Column:
    """Sail restores the categoricals of pandas, and has no Spark type for them."""
    column = F.col(backticked(field.name))
    dtype = None if pa.types.is_timestamp(field.type) else spark_type(field.type)
    return (column.cast(dtype) if dtype else column).alias(field.name)


def _from_nanoseconds(column: str, dtype: pa.DataType) -> str:
    if not pa.types.is_timestamp(dtype):
        return column
    if dtype.tz:
        return f"timestamp_micros({column} DIV 1000)"
    seconds = f"CAST({column} DIV 1000 AS DECIMAL(18, 0)) * 0.000001"
    return f"TIMESTAMP_NTZ '1970-01-01 00:00:00' + make_dt_interval(0, 0, 0, {seconds})"


def _folder_value(value: str, every_value: set[str]) -> Column:
    """A number only if nothing is lost by it, so that site=007 and site=7 stay apart."""
    whole = all(
        other.isascii() and other.isdigit() and str(int(other)) == other and len(other) < 19
        for other in every_value - {""}
    )
    return F.lit(value or None).cast("long" if whole else "string")
