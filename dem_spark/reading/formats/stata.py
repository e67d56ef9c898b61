"""Stata files, through pandas. A value label stands for its code."""

from __future__ import annotations

import io
import warnings
from typing import Any

import pandas as pd

from dem_spark.errors import DemError
from dem_spark.reading.formats.sheets import HeldSheet
from dem_spark.reading.listing import InputFile
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.words import fold, positions, truth


def stata_sheet(file: InputFile, study: Study) -> HeldSheet:
    if file.size > limits.STATA_BYTES:
        raise DemError(
            f"{file.location} is over {limits.STATA_BYTES >> 30} GB, the limit for a Stata file. "
            "Save it as CSV or Parquet."
        )
    data = file.location.read()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            coded = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
            labelled = _labelled(data, list(coded.columns))
    except Exception:  # a damaged file fails in many ways
        raise DemError(
            f"{file.location} is not a readable Stata file: it is damaged or cut short. "
            "Save it again, or as CSV."
        ) from None
    columns, notes = [], []
    for name in coded.columns:
        codes = _texts(coded[name])
        labels = _texts(labelled[name]) if name in labelled else codes
        use_codes = labels != codes and _wants_codes(name, codes, labels, study)
        if use_codes and "1" in codes and not positions(name, [study.treatment]):
            notes.append(
                f"In {file.location}, the outcome '{name}' has value labels. Its code 1, "
                f"'{labels[codes.index('1')]}', counts as the event; "
                "{event: LABEL} picks another."
            )
        columns.append(codes if use_codes else labels)
    rows = enumerate(zip(*columns, strict=True), 1)
    sheet = HeldSheet(file, list(coded.columns), rows, study, unit="observation")
    sheet.warnings += notes
    return sheet


def _labelled(data: bytes, names: list[str]) -> dict[str, Any]:
    try:
        return dict(pd.read_stata(io.BytesIO(data), columns=names).items())
    except ValueError:  # two codes share a label, so that column keeps its codes
        middle = len(names) // 2
        return _labelled(data, names[:middle]) | _labelled(data, names[middle:]) if middle else {}


def _texts(column: pd.Series) -> list[str]:
    # NumPy's own scalars print a single-precision 0.1 as 0.1.
    values = column.to_numpy() if column.dtype.kind == "f" else column.astype(object)
    number = column.dtype.kind == "f"
    return [
        "" if absent else str(value).removesuffix(".0") if number else str(value)
        for value, absent in zip(values, column.isna(), strict=True)
    ]


def _wants_codes(name: str, codes: list[str], labels: list[str], study: Study) -> bool:
    """Whether the study speaks of this column in codes, where its labels would not fit."""
    words = {fold(label) for label in set(labels)} - {""}
    if positions(name, [study.treatment]):
        return fold(study.treated) not in words and study.treated in codes
    for outcome in study.outcomes:
        if outcome.kind == "binary" and outcome.event is None and positions(name, [outcome.name]):
            return set(codes) <= {"0", "1", ""} and any(truth(word) is None for word in words)
    return False
