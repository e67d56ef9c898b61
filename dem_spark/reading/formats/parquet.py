"""Parquet files. Spark would take one file's schema for all, so like files are read together."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from dem_spark.engine.abilities import is_sail, runs_here
from dem_spark.engine.arrow import from_arrow, spark_type
from dem_spark.engine.bridge import reached_directly, readable
from dem_spark.engine.expansion import is_expanded, unreadable_name
from dem_spark.errors import DemError
from dem_spark.files.location import Location, each
from dem_spark.files.temporary import temporary_folder, writing_temporary
from dem_spark.reading import glances
from dem_spark.reading.columns import Role, choose, role
from dem_spark.reading.domains import Domain, span
from dem_spark.reading.formats import categories, parquet_values
from dem_spark.reading.formats.conversion import (
    PER_DAY,
    interval_in_months,
    zones,
)
from dem_spark.reading.formats.decoded import Decoded, Part
from dem_spark.reading.formats.footer import Field, Footer, Interval, is_exotic, read_footer
from dem_spark.reading.formats.input_file import InputFile, watch_over
from dem_spark.reading.formats.parquet_domains import stated_domains
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.words import backticked, name_key, positions

_PLAIN = (pa.bool_(), pa.int32(), pa.int64(), pa.float32(), pa.float64(), pa.string(), pa.date32())
_ORDERS_AT_MOST = 20  # So many files of one schema are asked for the order of their categories.
_REAL = re.compile(r"-?[0-9]+([.][0-9]+)?")


def parquet_files(files: Sequence[InputFile], study: Study) -> Decoded:
    footers = dict(zip(files, each(read_footer, files), strict=True))
    orders = []
    for (named, _), alike in _groups(footers, study, whole=False).items():
        used = {name: field for name, field in named if name in study.analysis.columns}
        shown = {name: used[name] for name in categories.shown_by_level(study) if name in used}
        for name in (name for name, field in named if field.interval == Interval.MONTHS):
            raise interval_in_months(name)
        for file in alike:
            parquet_values.refuse_infinite_dates(file.location, footers[file], used)
        orders += [parquet_values.orders(f.location, shown) for f in alike[:_ORDERS_AT_MOST]]

    def parts(spark: SparkSession, whole: bool) -> list[Part]:
        with watch_over(files).unchanged():
            return list(_parts(spark, footers, study, whole))

    def glanced(spark: SparkSession, sizes: glances.Sizes) -> tuple[list[str], Iterator[Part]]:
        names = glances.of_footers(list(footers.values()), sizes, study)
        if sizes.rows > glances.SMALL_ROWS:  # The driver would convert all rows of such a column.
            fields = (field for footer in footers.values() for field in footer.fields)
            lacking = {f.name for f in fields if f.name in names and _lacks(spark, f, frozenset())}
            names = [name for name in names if name not in lacking]
        return names, _parts(spark, footers, glances.with_columns(study, names), whole=False)

    return Decoded(
        glanced=glanced,
        rows=sum(footer.rows for footer in footers.values()),
        details={file.location: {"rows": footer.rows} for file, footer in footers.items()},
        parts=parts,
        orders=categories.joined_by_column(orders),
    )


def _parts(
    spark: SparkSession, footers: dict[InputFile, Footer], study: Study, whole: bool
) -> Iterator[Part]:
    folder_values: dict[str, set[str]] = defaultdict(set)
    for file in footers:
        for key, value in file.partitions.items():
            folder_values[name_key(key)].add(value)
    for (named, partitions), files in _groups(footers, study, whole).items():
        group, fields = [footers[file] for file in files], dict(named)
        locations = [file.location for file in files]
        blank = frozenset.intersection(*(footer.blank for footer in group))
        lacking = [name for name, field in fields.items() if _lacks(spark, field, blank)]
        if is_sail(spark) and not lacking:
            lacking = parquet_values.with_hidden_nan(
                {file: footers[file] for file in files}, fields
            )
        few = runs_here(spark) or sum(footer.rows for footer in group) <= limits.CONVERTED_ROWS
        is_converted = bool(lacking) and few
        if is_converted:
            frame = _converted(spark, locations, fields, blank, study)
        else:
            for name in lacking:
                if is_expanded(spark, fields[name].name):
                    raise unreadable_name(fields[name].name, locations[0])
                if role(name, study) != Role.OTHER and not fields[name].brotli:
                    raise DemError(
                        f"Column '{name}' of {locations[0]} is of type {fields[name].type} (such "
                        "as a time of day, an interval or a UUID), which this session cannot read "
                        "rightly. Save it as text or as a number, with null for NaN."
                    )
            frame = _read(spark, locations, fields, group[0].fields, blank)
        constants, folders = [], {}
        for name, (key, value) in partitions:
            dtype = _folder_type(folder_values[name_key(key)], role(name, study))
            constants.append(F.lit(value or None).cast(dtype).alias(name))
            folders[name] = _folder_domain(value, dtype)
        durations = [name for name, field in fields.items() if field.is_duration]
        keys = {name: field for name, field in fields.items() if name in study.analysis.keys}
        reached = set() if is_converted else reached_directly(spark, locations)
        yield Part(
            str(locations[0]),
            frame.select("*", *constants),
            durations=durations,
            zones=zones({name: field.type for name, field in fields.items()}),
            domain=stated_domains(locations, keys, folders),
            scanned=[file.seen for file in files if file.location in reached],
        )


def _groups(
    footers: dict[InputFile, Footer], study: Study, whole: bool
) -> dict[tuple[Any, Any], list[InputFile]]:
    """The files, grouped by their wanted fields and folder values under the study's names."""
    groups = defaultdict(list)
    for file, footer in footers.items():
        names = [field.name for field in footer.fields]
        extra = [item for item in file.partitions.items() if not positions(item[0], names)]
        chosen = choose(names + [key for key, _ in extra], study, str(file.location), whole).items()
        fields = tuple((name, footer.fields[i]) for name, i in chosen if i < len(names))
        partitions = tuple((name, extra[i - len(names)]) for name, i in chosen if i >= len(names))
        groups[fields, partitions].append(file)
    return groups


def _lacks(spark: SparkSession, field: Field, blank: frozenset[str]) -> bool:
    """Whether the engine cannot read this column rightly by itself."""
    if field.name in blank:
        return False
    if field.period or field.interval == Interval.BYTES or is_expanded(spark, field.name):
        return True
    if is_sail(spark):
        return is_exotic(field.type) or field.is_duration or field.type == pa.date64()
    plain_bytes = pa.types.is_fixed_size_binary(field.type) and not field.uuid
    return field.brotli or (is_exotic(field.type) and not plain_bytes)


def _converted(
    spark: SparkSession,
    files: list[Location],
    fields: dict[str, Field],
    blank: frozenset[str],
    study: Study,
) -> DataFrame:
    """Arrow reads the columns on the driver. A local engine gets them as a temporary file."""
    batches = (
        pa.table(
            {
                f"c{i}": parquet_values.converted(batch.column(field.name), name, field, study)
                for i, (name, field) in enumerate(fields.items())
            }
        )
        for file in files
        for batch in parquet_values.batches(file, [field.name for field in fields.values()])
    )
    if not runs_here(spark):
        columns = dict(zip(fields, pa.concat_tables(batches).columns, strict=True))
        flat = {n: c.combine_chunks() for n, c in columns.items() if spark_type(c.type)}
        return from_arrow(spark, list(flat.values()), list(flat))
    relay, first = temporary_folder() / "converted.parquet", next(batches)
    relay.parent.make_folder()
    with (
        writing_temporary(),
        pq.ParquetWriter(relay.path, first.schema, write_statistics=False) as writer,
    ):
        for table in chain([first], batches):
            writer.write_table(table)
    footer = read_footer(InputFile(relay, "parquet", 0))
    relayed = dict(zip(fields, footer.fields, strict=True))
    empty = frozenset(relayed[name].name for name, field in fields.items() if field.name in blank)
    return _read(spark, [relay], relayed, footer.fields, empty)


def read_through(file: Location) -> None:
    """Read all of the file, and so raise if it is damaged."""
    for _ in parquet_values.batches(file, None):
        pass


def _read(
    spark: SparkSession,
    files: list[Location],
    fields: dict[str, Field],
    every_field: Sequence[Field],
    blank: frozenset[str],
) -> DataFrame:
    reader = spark.read.option("recursiveFileLookup", "true")  # Spark then adds no partitions
    # Spark refuses a whole file for one column of a type that it lacks, unless given a schema.
    foreign = any(f.nanoseconds or f.interval or is_exotic(f.type) for f in every_field)
    # A schema also saves Spark the job that finds one.
    usual = all(field.type in _PLAIN for field in fields.values())
    if (foreign or usual) and not is_sail(spark):
        types = {field.name: _stored_type(field) for field in fields.values()}
        fields = {name: f for name, f in fields.items() if types[f.name] or f.name in blank}
        known = [T.StructField(name, dtype) for name, dtype in types.items() if dtype]
        reader = reader.schema(T.StructType(known))
    frame = reader.parquet(*readable(spark, files, ending=".parquet"))
    if is_sail(spark):
        frame = frame.select(*(_as_in_spark(f) for f in fields.values() if f.name not in blank))
    names = frame.columns
    values: list[str] = []
    for field in fields.values():
        value = "NULL" if field.name in blank else f"c{names.index(field.name)}"
        if field.name not in blank and not is_sail(spark):
            if pa.types.is_duration(field.type):
                value = f"{value} / {PER_DAY[field.type.unit]}D"
            elif field.interval == Interval.MICROSECONDS:
                value = f"{value} / {PER_DAY['us']}D"
            elif field.nanoseconds:
                value = _from_nanoseconds(value, field.type)
        values.append(f"{value} AS f{len(values)}")
    frame = frame.toDF(*(f"c{i}" for i in range(len(names))))
    return frame.selectExpr(*values).toDF(*fields)


def _stored_type(field: Field) -> T.DataType | None:
    if pa.types.is_duration(field.type) or (field.nanoseconds and not is_exotic(field.type)):
        return T.LongType()
    if pa.types.is_fixed_size_binary(field.type) and not field.uuid:
        return T.BinaryType()
    return T.DateType() if field.type == pa.date64() else spark_type(field.type)


def _as_in_spark(field: Field) -> Column:
    """Sail restores Arrow's own types, such as the categoricals and nanoseconds of pandas."""
    column, dtype = F.col(backticked(field.name)), spark_type(field.type)
    return (column.cast(dtype) if dtype else column).alias(field.name)


def _from_nanoseconds(column: str, dtype: pa.DataType) -> str:
    if dtype.tz:
        return f"timestamp_micros({column} DIV 1000)"
    seconds = f"CAST({column} DIV 1000 AS DECIMAL(18, 0)) * 0.000001"
    return f"TIMESTAMP_NTZ '1970-01-01 00:00:00' + make_dt_interval(0, 0, 0, {seconds})"


def _folder_domain(value: str, dtype: str) -> Domain:
    if value and dtype != "string":
        return span(float(value), float(value), whole=True)
    return frozenset({value} - {""})


def _folder_type(every_value: set[str], use: Role) -> str:
    """Folder values are numbers only if nothing is lost, so site=007 and site=7 stay apart."""
    whole = all(
        other.isascii() and other.isdigit() and str(int(other)) == other and len(other) < 19
        for other in every_value - {""}
    )
    real = use == Role.MEASURE and all(_REAL.fullmatch(other) for other in every_value - {""})
    return "long" if whole else "double" if real else "string"
