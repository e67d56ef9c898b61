"""Pack a pattern into a few whole numbers, the words p0, p1, ...

An engine groups and joins on one number several times as fast as on twenty columns. Nothing is
hashed: each value has bits of its own, so a word gives its values back. A row that is left out
has minus its status in p0. So has a row with a value that the reader did not foresee, and the run
then starts again without packing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from pyspark.sql import DataFrame

from dem_spark.engine.sql import balanced, literal
from dem_spark.reading.domains import VALUES_AT_MOST, Span
from dem_spark.reading.source import Source
from dem_spark.study.layout import UNFORESEEN, Layout
from dem_spark.study.packing import Digit, Packing

FROM_ROWS = 200_000

_LANE_BITS = 30
_COMPARED_WITH_ALL = 4  # Up to so many texts, that is quicker than to stop at the first that fits.


def packing_for(source: Source, layout: Layout) -> Packing:
    if source.rows is None or source.rows < FROM_ROWS:
        return Packing()
    digits = (_digit(source, layout, name) for name in sorted(layout.keys, key=str.casefold))
    return Packing.of([d for d in digits if d and 0 < len(d.values) <= VALUES_AT_MOST])


def _digit(source: Source, layout: Layout, name: str) -> Digit | None:
    analysis, key, kind = layout.analysis, layout.keys[name], source.patients.kind(name)
    if name in analysis.dated:
        return None
    bins = analysis.bins.get(name)
    if bins and bins.width is None:
        return Digit(key, range(len(bins.cuts) + 1), "INT")
    if kind == "boolean" and name not in analysis.groups:
        return Digit(key, range(2), "BOOLEAN")
    domain = source.patients.domain(name)
    if isinstance(domain, Span) and kind in ("integer", "real"):
        low, high = (end / (bins.width or 1) if bins else end for end in domain[:2])
        if not (bins or domain.whole) or max(-low, high) > 1e15 or high - low > VALUES_AT_MOST:
            return None
        # The division may have rounded across an edge.
        numbers = range(math.floor(low) - bool(bins), math.floor(high) + 1 + bool(bins))
        if name not in analysis.groups:
            exact = kind == "integer" and not bins
            dtype = source.patients.dtype(name).simpleString() if exact else "DOUBLE"
            return Digit(key, numbers, dtype)
        domain = frozenset(map(str, numbers))
    elif kind != "text" or not isinstance(domain, frozenset):
        return None
    return Digit(key, tuple(sorted({*domain, *analysis.groups.get(name, ())})), "STRING")


def with_words(rows: DataFrame, packing: Packing, status: str = "status") -> DataFrame:
    """Add the words to rows that have the keys."""
    if not packing.digits:
        return rows
    places, fits = [], []
    for digit in packing.digits:
        key, values = digit.key, digit.values
        if isinstance(values, range):
            places.append(f"CAST({key} AS INT)" if digit.type == "BOOLEAN" else key)
            if digit.type != "BOOLEAN":
                fits.append(f"{key} BETWEEN {values[0]} AND {values[-1]}")
            if digit.type == "DOUBLE":
                fits.append(f"{key} = rint({key})")
        else:
            places.append(_position(key, values))
            fits.append(f"{key}_place >= 0")
    named = (f"{place} AS {key}_place" for place, key in zip(places, packing.keys, strict=True))
    # A missing value makes its test null, and fits.
    fit = f"{status} = 0 AND ({balanced(fits or ['true'], 'AND')}) IS NOT FALSE"
    rows = rows.selectExpr("*", *named).selectExpr("*", f"{fit} AS fits")
    words: list[str] = []
    for word in packing.words:
        packed = _word([digit for digit in packing.digits if digit.word == word])
        other = "0L" if words else f"-CAST(IF({status} = 0, {UNFORESEEN}, {status}) AS BIGINT)"
        words.append(f"CASE WHEN fits THEN {packed} ELSE {other} END AS {word}")
    return rows.selectExpr("*", *words)


def with_keys(packed: DataFrame, packing: Packing) -> DataFrame:
    """Add the status and the keys to rows that have the words."""
    if not packing.digits:
        return packed
    status = "CAST(greatest(-p0, 0L) AS INT) AS status"
    return packed.selectExpr("*", status, *(f"{_value(d)} AS {d.key}" for d in packing.digits))


def place_of(digit: Digit) -> str:
    """0 for a missing value and in a row that is left out, and i + 1 for `values[i]`."""
    word = "greatest(p0, 0L)" if digit.word == "p0" else digit.word
    return f"(shiftright({word}, {digit.shift}) & {(1 << digit.bits) - 1}L)"


def without_keys(rows: DataFrame, packing: Packing) -> DataFrame:
    return rows.drop("status", *packing.keys) if packing.digits else rows


def _position(key: str, texts: Sequence[str]) -> str:
    """Of the value among the texts: -1 for any other, and null for a missing one."""
    if len(texts) <= _COMPARED_WITH_ALL:
        terms = (f"{i} * CAST({key} = {literal(text)} AS INT)" for i, text in enumerate(texts, 1))
        return f"({' + '.join(terms)} - 1)"
    cases = " ".join(f"WHEN {literal(text)} THEN {i}" for i, text in enumerate(texts))
    return f"CASE {key} {cases} ELSE IF({key} IS NULL, NULL, -1) END"


def _word(digits: list[Digit]) -> str:
    """Added up in lanes of 32 bits, of which a processor takes twice as many at a time."""
    lanes: dict[int, list[str]] = {}
    start, offset = 0, 0
    for digit in digits:
        if digit.shift + digit.bits - start > _LANE_BITS:
            start = digit.shift
        first = digit.values[0] if isinstance(digit.values, range) else 0
        place = f"{digit.key}_place" + (f" - {first}L" if first else "")
        placed = f"shiftleft(coalesce(CAST({place} AS INT), -1), {digit.shift - start})"
        lanes.setdefault(start, []).append(placed)
        offset += 1 << digit.shift  # a missing value is -1 so far
    terms = (
        f"shiftleft(CAST({balanced(lane, '+')} AS BIGINT), {at})" for at, lane in lanes.items()
    )
    return balanced([*terms, f"{offset}L"], "+")


def _value(digit: Digit) -> str:
    place = place_of(digit)
    if isinstance(digit.values, range):
        return f"CAST(nullif({place}, 0L) + {digit.values[0] - 1}L AS {digit.type})"
    cases = " ".join(f"WHEN {i}L THEN {literal(text)}" for i, text in enumerate(digit.values, 1))
    return f"CASE {place} {cases} END"
