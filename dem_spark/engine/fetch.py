"""Bring a small aggregate to the driver."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from dem_spark.engine.abilities import is_sail

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def fetch(frame: DataFrame) -> pd.DataFrame:
    """Collect row by row, since toPandas depends on Arrow's settings and on the pandas version."""
    rows = [tuple(row) for row in frame.collect()]
    return text_as_objects(pd.DataFrame(rows, columns=frame.columns))


def fetch_numbers(frame: DataFrame) -> pd.DataFrame:
    """Fetch many rows of numbers with no null, which Sail hands over far quicker in columns."""
    return frame.toArrow().to_pandas() if is_sail(frame.sparkSession) else fetch(frame)


def text_as_objects(table: pd.DataFrame) -> pd.DataFrame:
    """Missing text is None. From pandas 3 on it would be NaN, which equals nothing."""
    for name, dtype in table.dtypes.items():
        if isinstance(dtype, pd.StringDtype):
            table[name] = table[name].astype(object).where(table[name].notna(), None)
    return table
