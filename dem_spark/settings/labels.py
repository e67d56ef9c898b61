"""Read the setting `labels`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dem_spark.study.parsers import name, per_column, text
from dem_spark.study.values import Label


def labels(value: Any) -> dict[str, Label]:
    return per_column(value, _one_label, "{age: Age in years}")


def _one_label(value: Any) -> Label:
    if not isinstance(value, Mapping):
        return Label(name(value))
    title, values = value.get("label"), value.get("values") or {}
    if set(value) - {"label", "values"} or not isinstance(values, Mapping) or not (title or values):
        raise ValueError(
            "takes a text, or {label: TEXT, values: {VALUE: TEXT}}; in YAML's brackets, put a "
            "text that holds a comma in quotes"
        )
    if None in values.values():
        raise ValueError("needs a text for each of its `values`; put one with a comma in quotes")
    named = {text(key): name(label) for key, label in values.items()}
    return Label(None if title is None else name(title), named)
