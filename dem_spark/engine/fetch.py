"""Bring a small aggregate to the driver."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import pandas as pd
import pyarrow as pa

from dem_spark.engine.abilities import is_sail

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def fetch(frame: DataFrame) -> pd.DataFrame:
    """The types are those that pandas gives to the collected rows.

    toPandas would depend on Arrow's settings and on the pandas version.
    """
    if is_sail(frame.sparkSession):
        table = _from_sail(frame)
        if not len(table):
            return pd.DataFrame([], columns=table.column_names)
        if all(_is_plain(column.type) for column in table.columns):
            columns = pd.DataFrame(dict(enumerate(map(_as_collected, table.columns))))
            return text_as_objects(columns.set_axis(table.column_names, axis=1))
    rows = [tuple(row) for row in frame.collect()]
    return text_as_objects(pd.DataFrame(rows, columns=frame.columns))


def fetch_numbers(frame: DataFrame) -> pd.DataFrame:
    """Fetch many rows of numbers with no null, which Sail hands over far quicker in columns."""
    return _from_sail(frame).to_pandas() if is_sail(frame.sparkSession) else fetch(frame)


def _from_sail(frame: DataFrame) -> pa.Table:
    """`toArrow` and `columns` would each have Sail plan the query once more, for its schema."""
    return cast("Any", frame)._to_table()[0]  # noqa: SLF001


def _is_plain(dtype: pa.DataType) -> bool:
    others = (pa.bool_(), pa.string(), pa.large_string(), pa.string_view(), pa.date32(), pa.null())
    return pa.types.is_signed_integer(dtype) or pa.types.is_floating(dtype) or dtype in others


def _as_collected(column: pa.ChunkedArray) -> Any:
    is_whole = pa.types.is_integer(column.type)
    if column.null_count or not (is_whole or pa.types.is_floating(column.type)):
        return column.to_pylist()
    return column.to_numpy().astype("int64" if is_whole else "float64")


def text_as_objects(table: pd.DataFrame) -> pd.DataFrame:
    """Missing text is None. From pandas 3 on it would be NaN, which equals nothing."""
    for name, dtype in table.dtypes.items():
        if isinstance(dtype, pd.StringDtype):
            table[name] = table[name].astype(object).where(table[name].notna(), None)
    return table
