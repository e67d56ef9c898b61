"""The values that a column is expected to hold, as far as a reader knows them without a scan.

They only make a large run quicker. The scan checks them, so a wrong one changes no figure.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

VALUES_AT_MOST = 1_024


class Span(NamedTuple):
    low: float
    high: float
    whole: bool


# A domain holds numbers or texts. The empty set fits either, and None stands for unknown.
Domain = Span | frozenset[str] | None


def joined(domains: Iterable[Domain]) -> Domain:
    spans: list[Span] = []
    texts: set[str] = set()
    for domain in domains:
        if isinstance(domain, Span):
            spans.append(domain)
        elif domain is None or len(texts := texts | domain) > VALUES_AT_MOST:
            return None
    if not spans:
        return frozenset(texts)
    lows, highs, wholes = zip(*spans, strict=True)
    return None if texts else Span(min(lows), max(highs), all(wholes))


def span(low: float, high: float, whole: bool) -> Span | None:
    finite = math.isfinite(low) and math.isfinite(high)
    return Span(low, high, whole and low % 1 == high % 1 == 0) if finite else None


def is_text(dtype: pa.DataType) -> bool:
    return str(dtype) in ("string", "large_string", "string_view")


def is_number(dtype: pa.DataType) -> bool:
    return pa.types.is_integer(dtype) or dtype in (pa.float32(), pa.float64())


def domains_of(columns: Mapping[str, pa.Array]) -> Callable[[str], Domain]:
    return lambda key: domain_of(columns[key]) if key in columns else None


def domain_of(column: pa.Array) -> Domain:
    if column.null_count == len(column):
        return frozenset()
    if is_text(column.type):
        texts = pc.unique(column.cast(pa.large_string())).drop_null()
        return frozenset(texts.to_pylist()) if len(texts) <= VALUES_AT_MOST else None
    if not is_number(column.type):
        return None
    ends = pc.min_max(column).as_py()
    whole = pa.types.is_integer(column.type) or pc.all(pc.equal(pc.floor(column), column)).as_py()
    return span(ends["min"], ends["max"], whole)
