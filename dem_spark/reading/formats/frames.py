"""pandas DataFrames."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa
from pyspark.sql import SparkSession

from dem_spark.engine.arrow import from_arrow, spark_type
from dem_spark.errors import DemError
from dem_spark.reading.columns import Role, role
from dem_spark.reading.formats.conversion import plain, zones
from dem_spark.reading.formats.decoded import Part
from dem_spark.study.definition import Study
from dem_spark.study.words import positions


def from_pandas(spark: SparkSession, patients: pd.DataFrame, study: Study) -> Part:
    indexes = [name for name in patients.index.names if name and name not in patients.columns]
    if indexes:
        patients = patients.reset_index(indexes)
    names = [str(name) for name in patients.columns]
    columns, durations = [], []
    for position, name in enumerate(names):
        used = bool(positions(name, study.columns)) or role(name, study) != Role.OTHER
        columns.append(_arrow_column(patients.iloc[:, position], name, used))
        if used and patients.dtypes.iloc[position].kind == "m":
            durations.append(name)
    return Part(
        "The input",
        from_arrow(spark, columns, names),
        foreign=True,
        durations=durations,
        zones=zones(dict(zip(names, patients.dtypes, strict=True))),
    )


def _arrow_column(series: pd.Series, name: str, used: bool) -> pa.Array:
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if series.dtype == "float16":
        series = series.astype(str).astype(float)  # through text, so that 6.1 stays 6.1
    try:
        column = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        column = None
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if column is not None and (
        pa.types.is_timestamp(column.type) or (used and pa.types.is_duration(column.type))
    ):
        return plain(column)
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
