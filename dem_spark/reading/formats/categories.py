"""The order that a categorical, a factor or an enum gives its values, for Table 1."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa

from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.words import number_text

Orders = dict[str, list[str]]  # by column


def shown_by_level(study: Study) -> tuple[str, ...]:
    analysis = study.analysis
    exposures = (one.name for one in analysis.outcomes if analysis.case and one.has_levels)
    names = (*analysis.keys, *analysis.describe, *exposures)
    return tuple(name for name in names if name not in analysis.bins)


def may_have_order(field: pa.Field) -> bool:
    """The values of Polars' Categorical stand as they happened to come."""
    by_chance = any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ())
    return pa.types.is_dictionary(field.type) and not by_chance


def declared(categories: Sequence[Any], is_ordered: bool) -> list[str]:
    """Empty where nobody chose the order: pandas and R sort by the alphabet unless told."""
    if len(categories) > limits.DESCRIBED_LEVELS:
        return []
    texts = [number_text(v) if isinstance(v, float) else str(v) for v in categories]
    is_sorted = texts in (sorted(texts), sorted(texts, key=str.casefold))
    return texts if is_ordered or not is_sorted else []


def of_arrow(chunks: Iterable[pa.DictionaryArray]) -> list[str]:
    return joined(
        declared(chunk.dictionary[: limits.DESCRIBED_LEVELS + 1].to_pylist(), chunk.type.ordered)
        for chunk in chunks
    )


def joined(orders: Iterable[Sequence[str]]) -> list[str]:
    """The first order, with each value that it lacks before the next one that it has."""
    values: list[str] = []
    for order in orders:
        place = len(values)
        for value in reversed(order):
            if value in values:
                place = values.index(value)
            else:
                values.insert(place, value)
    return values


def joined_by_column(parts: Sequence[Orders]) -> Orders:
    names = dict.fromkeys(name for part in parts for name in part)
    orders = {name: joined(part.get(name, ()) for part in parts) for name in names}
    return {name: order for name, order in orders.items() if order}
