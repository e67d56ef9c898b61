"""Bring a small aggregate to the driver."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F


def fetch(frame: DataFrame) -> pd.DataFrame:
    """Row by row: toPandas depends on the session's Arrow settings and on the pandas version."""
    return pd.DataFrame([tuple(row) for row in frame.collect()], columns=frame.columns)


def sums(names: Iterable[str]) -> list[Column]:
    return [F.expr(f"sum({name}) AS {name}") for name in names]
