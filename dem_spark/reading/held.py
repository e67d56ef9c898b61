"""Tell what kind of object the patients are, without importing an engine."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pyarrow as pa


def is_in_memory(patients: Any) -> bool:
    """The type is asked, since a frame gives its columns as attributes."""
    kind = type(patients)
    if kind.__module__.startswith("pyspark"):
        return False
    return isinstance(patients, (pd.DataFrame, pa.Table)) or hasattr(kind, "__arrow_c_stream__")
