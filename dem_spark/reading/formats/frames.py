"""From pandas and Arrow to Spark, the same way whatever the session's Arrow settings are."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pyarrow as pa
import pyspark
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from dem_spark.errors import DemError
from dem_spark.reading.columns import Role, role
from dem_spark.study.definition import Study
from dem_spark.study.words import positions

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


def spark_type(dtype: pa.DataType) -> T.DataType | None:
    if pa.types.is_dictionary(dtype):
        return spark_type(dtype.value_type)
    if pa.types.is_timestamp(dtype):
        return T.TimestampType() if dtype.tz else T.TimestampNTZType()
    if pa.types.is_decimal128(dtype):
        return T.DecimalType(dtype.precision, dtype.scale)
    return _SIMPLE.get(dtype)


def from_pandas(spark: SparkSession, patients: pd.DataFrame, study: Study) -> DataFrame:
    indexes = [name for name in patients.index.names if name and name not in patients.columns]
    if indexes:
        patients = patients.reset_index(indexes)
    names = [str(name) for name in patients.columns]
    columns = []
    for position, name in enumerate(names):
        used = bool(positions(name, study.columns)) or role(name, study) != Role.OTHER
        columns.append(_arrow_column(patients.iloc[:, position], name, used))
    return from_arrow(spark, columns, names)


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


def _arrow_column(series: pd.Series, name: str, used: bool) -> pa.Array:
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if series.dtype == "float16":
        series = series.astype("float32")
    try:
        column = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        column = None
    if column is not None and pa.types.is_timestamp(column.type):
        return column.cast(pa.timestamp("us", column.type.tz and "UTC"), safe=False)
    if column is not None and column.type == pa.null() and used:
        return column
    if column is not None and spark_type(column.type):
        return column
    kinds = sorted({type(value).__name__ for value in series.dropna()})
    if used and (len(kinds) > 1 or kinds[0] in ("list", "dict", "tuple", "ndarray", "set")):
        raise DemError(
            f"Column '{name}' holds {' and '.join(kinds)} values. Give it one plain type first, "
            "with pandas.to_numeric or astype('string')."
        )
    # Intervals from pandas.cut, periods and the like.
    texts = [None if absent else str(v) for v, absent in zip(series, series.isna(), strict=True)]
    return pa.array(texts, pa.string())
