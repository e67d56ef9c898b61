"""Bring a small aggregate to the driver."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def fetch(frame: DataFrame) -> pd.DataFrame:
    """Row by row: toPandas depends on the session's Arrow settings and on the pandas version."""
    return pd.DataFrame([tuple(row) for row in frame.collect()], columns=frame.columns)
