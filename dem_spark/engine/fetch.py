"""Bring a small aggregate to the driver."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def fetch(frame: DataFrame) -> pd.DataFrame:
    """Row by row: toPandas depends on the session's Arrow settings and on the pandas version."""
    rows = [tuple(row) for row in frame.collect()]
    return text_as_objects(pd.DataFrame(rows, columns=frame.columns))


def text_as_objects(table: pd.DataFrame) -> pd.DataFrame:
    """Missing text is None. From pandas 3 on it would be NaN, which equals nothing."""
    for name, dtype in table.dtypes.items():
        if isinstance(dtype, pd.StringDtype):
            table[name] = table[name].astype(object).where(table[name].notna(), None)
    return table
