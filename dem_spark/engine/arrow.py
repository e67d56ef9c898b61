"""From Arrow to Spark, the same way whatever the session's Arrow settings are."""

from __future__ import annotations

from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from dem_spark.engine.abilities import is_sail
from dem_spark.engine.bridge import readable
from dem_spark.engine.machine import in_order
from dem_spark.files.location import Location
from dem_spark.files.temporary import temporary_folder, writing_temporary

# Sail is sent a table again with each query, in one message. A larger one goes through a file.
SENT_BYTES = 1 << 20

_FILE_ROWS = 1 << 19
_SIMPLE = {
    pa.bool_(): T.BooleanType(),
    pa.int8(): T.ByteType(),
    pa.int16(): T.ShortType(),
    pa.int32(): T.IntegerType(),
    pa.int64(): T.LongType(),
    pa.uint8(): T.ShortType(),
    pa.uint16(): T.IntegerType(),
    pa.uint32(): T.LongType(),
    pa.uint64(): T.DecimalType(20, 0),
    pa.float32(): T.FloatType(),
    pa.float64(): T.DoubleType(),
    pa.string(): T.StringType(),
    pa.large_string(): T.StringType(),
    pa.binary(): T.BinaryType(),
    pa.large_binary(): T.BinaryType(),
    pa.date32(): T.DateType(),
}
_SENT_AS = {
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20, 0),
    pa.large_string(): pa.string(),
    pa.large_binary(): pa.binary(),
    pa.null(): pa.string(),
}
if hasattr(pa, "string_view"):
    _SIMPLE[pa.string_view()], _SENT_AS[pa.string_view()] = T.StringType(), pa.string()


def spark_type(dtype: pa.DataType) -> T.DataType | None:
    if pa.types.is_dictionary(dtype):
        return spark_type(dtype.value_type)
    if pa.types.is_timestamp(dtype):
        return T.TimestampType() if dtype.tz else T.TimestampNTZType()
    if pa.types.is_decimal128(dtype):
        return T.DecimalType(dtype.precision, dtype.scale)
    return _SIMPLE.get(dtype)


def from_arrow(spark: SparkSession, columns: list[pa.Array], names: list[str]) -> DataFrame:
    table = _sendable(columns)
    if is_sail(spark) and table.nbytes > SENT_BYTES:
        starts = range(0, len(table), _FILE_ROWS)
        files = list(in_order(lambda start: _written(table.slice(start, _FILE_ROWS)), starts))
        return from_relays(spark, files, [column.type for column in columns], names)
    data: Any
    if int(pyspark.__version__.split(".")[0]) >= 4 and len(table):
        data = table
    else:
        data = list(zip(*(column.to_pylist() for column in table.columns), strict=True))
    frame = spark.createDataFrame(data, _schema(table.schema))
    return _named(frame, [column.type for column in columns], names)


def relay(columns: list[pa.Array]) -> Location:
    """Some rows as a temporary file, for an engine on this machine."""
    return _written(_sendable(columns))


def from_relays(
    spark: SparkSession, files: list[Location], types: list[pa.DataType], names: list[str]
) -> DataFrame:
    if not files:
        return from_arrow(spark, [pa.array([], dtype) for dtype in types], names)
    schema = _schema(_sendable([pa.array([], dtype) for dtype in types]).schema)
    reader = spark.read.option("datetimeRebaseMode", "CORRECTED").schema(schema)
    return _named(reader.parquet(*readable(spark, files)), types, names)


def _sendable(columns: list[pa.Array]) -> pa.Table:
    """The columns as c0, c1, ... One with no type is left out, unless it is the first."""
    sent = {
        f"c{i}": column.cast(_SENT_AS.get(column.type, column.type))
        for i, column in enumerate(columns)
        if i == 0 or column.type != pa.null()
    }
    return pa.table(sent)


def _written(table: pa.Table) -> Location:
    file = temporary_folder() / "rows.parquet"
    file.parent.make_folder()
    with writing_temporary():
        pq.write_table(table, file.path, write_statistics=False)
    return file


def _schema(schema: pa.Schema) -> T.StructType:
    return T.StructType([T.StructField(f.name, spark_type(f.type) or T.NullType()) for f in schema])


def _named(frame: DataFrame, types: list[pa.DataType], names: list[str]) -> DataFrame:
    if pa.null() in types:
        cells = (
            f"NULL AS c{i}" if dtype == pa.null() else f"c{i}" for i, dtype in enumerate(types)
        )
        frame = frame.selectExpr(*cells)
    return frame.toDF(*names)
