"""pandas DataFrames."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa
from pyspark.sql import SparkSession

from dem_spark.engine.arrow import from_arrow, spark_type
from dem_spark.errors import DemError
from dem_spark.reading.columns import Role, role
from dem_spark.reading.domains import domains_of
from dem_spark.reading.formats.conversion import plain, zones
from dem_spark.reading.formats.decoded import Part
from dem_spark.reading.where.syntax import parse
from dem_spark.study.definition import Study
from dem_spark.study.words import positions


def snapshot(patients: pd.DataFrame) -> pd.DataFrame:
    """The caller may change the frame while a result still needs its other columns."""
    indexes = [name for name in patients.index.names if name and name not in patients.columns]
    if indexes:
        return patients.reset_index(indexes)
    return patients.copy(deep=int(pd.__version__.split(".")[0]) < 3)  # which copies on write


def from_pandas(spark: SparkSession, patients: pd.DataFrame, study: Study, whole: bool) -> Part:
    """Unless `whole`, the columns that the study does not use are there by name only."""
    whole = whole or bool(study.where and not parse(study.where).tree)
    names = [str(name) for name in patients.columns]
    columns, durations = [], []
    for position, name in enumerate(names):
        used = bool(positions(name, study.columns)) or role(name, study) != Role.OTHER
        series = patients.iloc[:, position]
        columns.append(
            _arrow_column(series, name, used) if used or whole else pa.nulls(len(series))
        )
        if used and patients.dtypes.iloc[position].kind == "m":
            durations.append(name)
    keys = {key: columns[i] for key in study.keys for i in positions(key, names)}
    return Part(
        "The input",
        from_arrow(spark, columns, names),
        foreign=True,
        durations=durations,
        zones=zones(dict(zip(names, patients.dtypes, strict=True))),
        domain=domains_of(keys),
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
