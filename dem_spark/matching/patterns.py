"""A pattern written as one text, and the label that is hashed from it.

The values stand in the order of their columns' names, joined by `|`. In text, `\\` and `|` get a
backslash before them, and a missing value is `\\N`, so two patterns never share an encoding.
"""

from __future__ import annotations

from dem_spark.engine.sql import as_real, as_text, shown
from dem_spark.matching.bins import bin_index, bin_label, lower_edge
from dem_spark.matching.packing import place_of
from dem_spark.study.layout import Layout
from dem_spark.study.values import Bins

# Written so, it means the same whether or not the session reads escapes in literals.
_BACKSLASH = "chr(92)"
_MISSING = f"concat({_BACKSLASH}, 'N')"
_FEW = 4


def tokens(layout: Layout, rounds: int = 0) -> dict[str, str]:
    """The encoded value of each column that is still matched on after this many rounds."""
    analysis = layout.analysis
    dropped = {name for round_ in analysis.relax[:rounds] for name in round_.drop}
    wider = {name: bins for round_ in analysis.relax[:rounds] for name, bins in round_.bins.items()}
    return {
        name: f"coalesce({_token(layout, name, wider.get(name))}, {_MISSING})"
        for name in sorted(analysis.keys, key=str.casefold)
        if name not in dropped
    }


def pattern(layout: Layout, rounds: int = 0) -> str:
    encoded = tokens(layout, rounds).values()
    return f"concat_ws('|', {', '.join(encoded)})" if encoded else "''"


def packed_pattern(layout: Layout) -> str:
    """The same, on rows that have the words. A flag's text is taken straight from its bits."""
    digits, encoded = {digit.key: digit for digit in layout.packing.digits}, tokens(layout)
    for name in encoded:
        digit = digits.get(layout.keys[name])
        plain = layout.kinds[name] == "integer" and name not in layout.analysis.bins
        if digit and plain and isinstance(digit.values, range) and len(digit.values) <= _FEW:
            texts = ", ".join(f"'{value}'" for value in digit.values)
            encoded[name] = f"elt(CAST({place_of(digit)} AS INT) + 1, {_MISSING}, {texts})"
    return f"concat_ws('|', {', '.join(encoded.values())})" if encoded else "''"


def loose_pattern(layout: Layout) -> str:
    """The same, of the columns that are not packed. Empty if all are."""
    packed = layout.packing.keys
    encoded = [token for name, token in tokens(layout).items() if layout.keys[name] not in packed]
    return f"concat_ws('|', {', '.join(encoded)})" if encoded else ""


def label(encoded: str) -> str:
    """128 bits of SHA-256. It names a cluster, and never decides who is in it."""
    return f"substring(sha2({encoded}, 256), 1, 32)"


def readable(layout: Layout, name: str) -> str:
    bins = layout.analysis.bins.get(name)
    key = layout.keys[name]
    return bin_label(key, bins) if bins else shown(key, layout.kinds[name])


def _token(layout: Layout, name: str, wider: Bins | None) -> str:
    key, bins = layout.keys[name], layout.analysis.bins.get(name)
    if wider:
        # Wider bins are unions of the exact ones, so a bin goes where its lower edge goes.
        value = key if name in layout.analysis.dated else f"CAST({key} AS DOUBLE)"
        edge = lower_edge(key, bins) if bins else value
        return bin_label(bin_index(edge, wider), wider)
    if bins:
        return bin_label(key, bins)
    if layout.kinds[name] == "integer":
        # Most are flags, and a cast builds a new string for each.
        return f"CASE {key} WHEN 0 THEN '0' WHEN 1 THEN '1' ELSE CAST({key} AS STRING) END"
    if layout.kinds[name] == "real" and name in layout.analysis.tolerances:
        # The engines write very small and very large fractions differently, and unrounded values
        # have those. On 64 bits xxhash64 is one to one, so two values never share this text.
        fraction = f"concat('~', string(xxhash64({as_real(key)})))"
        whole = f"{key} = rint({key}) AND abs({key}) < 1e18D"
        return f"IF({key} IS NULL OR {whole}, {as_text(key, 'real')}, {fraction})"
    if layout.kinds[name] != "text":
        return as_text(key, layout.kinds[name])
    escaped = f"replace({key}, {_BACKSLASH}, repeat({_BACKSLASH}, 2))"
    return f"replace({escaped}, '|', concat({_BACKSLASH}, '|'))"
