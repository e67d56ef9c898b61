"""From Arrow to Spark, the same way whatever the session's Arrow settings are."""

from __future__ import annotations

from typing import Any

import pyarrow as pa
import pyspark
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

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
    sent = [column.cast(_SENT_AS.get(column.type, column.type)) for column in columns]
    plain = [f"c{i}" for i in range(len(names))]
    fields = zip(plain, sent, strict=True)
    schema = T.StructType([T.StructField(n, spark_type(c.type) or T.NullType()) for n, c in fields])
    data: Any
    if int(pyspark.__version__.split(".")[0]) >= 4 and sent and len(sent[0]):
        data = pa.Table.from_arrays(sent, plain)
    else:
        data = list(zip(*(column.to_pylist() for column in sent), strict=True))
    frame = spark.createDataFrame(data, schema)
    empty = [name for name, column in zip(plain, columns, strict=True) if column.type == pa.null()]
    if empty:
        frame = frame.selectExpr(*(f"NULL AS {name}" if name in empty else name for name in plain))
    return frame.toDF(*names)
