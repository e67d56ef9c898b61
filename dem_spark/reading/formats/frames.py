"""Tables in the caller's memory: of pandas, or from an Arrow stream."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import SparkSession

from dem_spark.engine.arrow import from_arrow, spark_type
from dem_spark.errors import DemError
from dem_spark.reading.columns import Role, role
from dem_spark.reading.domains import domains_of
from dem_spark.reading.formats import categories
from dem_spark.reading.formats.conversion import plain, zones
from dem_spark.reading.formats.decoded import Part
from dem_spark.reading.formats.streams import is_duration, received, stream_column
from dem_spark.reading.where.syntax import parse_all
from dem_spark.study.definition import Study
from dem_spark.study.words import positions


def snapshot(patients: Any) -> pd.DataFrame | pa.Table:
    """The caller may change the frame while a result still needs its other columns."""
    if not isinstance(patients, pd.DataFrame):
        return received(patients)
    indexes = [name for name in patients.index.names if name and name not in patients.columns]
    if indexes:
        return patients.reset_index(indexes)
    return patients.copy(deep=int(pd.__version__.split(".")[0]) < 3)  # pandas 3 copies on write


def from_frame(
    spark: SparkSession, patients: pd.DataFrame | pa.Table, study: Study, whole: bool
) -> Part:
    """Unless `whole`, the columns that the study does not use are there by name only."""
    whole = whole or bool(study.input.where and not parse_all(study.input.where).tree)
    is_arrow = isinstance(patients, pa.Table)
    names = patients.column_names if is_arrow else [str(name) for name in patients.columns]
    types = patients.schema.types if is_arrow else list(patients.dtypes)
    columns, durations = [], []
    for position, (name, dtype) in enumerate(zip(names, types, strict=True)):
        used = bool(positions(name, study.analysis.columns)) or role(name, study) != Role.OTHER
        if not (used or whole):
            columns.append(pa.nulls(len(patients)))
        elif is_arrow:
            columns.append(stream_column(patients.column(position), name, used))
        else:
            columns.append(_arrow_column(patients.iloc[:, position], name, used))
        if used and (is_duration(dtype) if is_arrow else dtype.kind == "m"):
            durations.append(name)
    keys = {key: columns[i] for key in study.analysis.keys for i in positions(key, names)}
    return Part(
        "The input",
        from_arrow(spark, columns, names),
        foreign=True,
        durations=durations,
        zones=zones(dict(zip(names, types, strict=True))),
        domain=domains_of(keys),
    )


def frame_orders(patients: pd.DataFrame | pa.Table, study: Study) -> categories.Orders:
    is_arrow = isinstance(patients, pa.Table)
    names = patients.column_names if is_arrow else [str(name) for name in patients.columns]
    orders = {}
    for name in categories.shown_by_level(study):
        position = positions(name, names)[0]
        if is_arrow and categories.may_have_order(patients.schema.field(position)):
            orders[name] = categories.of_arrow(patients.column(position).chunks)
        elif not is_arrow and (dtype := patients.dtypes.iloc[position]).name == "category":
            orders[name] = categories.declared(dtype.categories, dtype.ordered)
    return {name: order for name, order in orders.items() if order}


def _arrow_column(series: pd.Series, name: str, used: bool) -> pa.Array:
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if series.dtype == "float16":
        series = series.astype(str).astype(float)  # through text, so that 6.1 stays 6.1
    try:
        column = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    else:
        if isinstance(column, pa.ChunkedArray):
            column = column.combine_chunks()
        if pa.types.is_timestamp(column.type) or (used and pa.types.is_duration(column.type)):
            return plain(column)
        if spark_type(column.type) or (used and column.type == pa.null()):
            return column
    kinds = sorted({type(value).__name__ for value in series.dropna()})
    if used and (len(kinds) > 1 or kinds[0] in ("list", "dict", "tuple", "ndarray", "set")):
        raise DemError(
            f"Column '{name}' holds {' and '.join(kinds)} values. Give it one plain type first, "
            "with pandas.to_numeric or astype('string')."
        )
    # Intervals from pandas.cut, periods and the like have no type in Spark, so they become text.
    texts = [None if absent else str(v) for v, absent in zip(series, series.isna(), strict=True)]
    return pa.array(texts, pa.string())
