"""Numbers as the card and the report print them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

NOT_DEFINED = "n/a"

_EXTRA_PLACES = 6  # at most, to keep a number from rounding onto another
_ROUNDING_ERROR = 1e-12  # A sum of weighted shares may fall short of 1 by this much.


def significant(value: float, digits: int = 3, sign: str = "") -> str:
    """At least this many digits, and never an exponent for everyday sizes."""
    if value and not 1e-6 <= abs(value) < 1e15:
        return f"{value:{sign}.{digits - 1}e}"
    return f"{value:{sign if value else ''},.{places_for(value, digits)}f}"


def places_for(value: float, digits: int) -> int:
    """The decimal places that show at least this many digits."""
    return max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value else 0


def interval(figures: Sequence[float], places: int, null: float, sign: str = "") -> list[str]:
    """An estimate and its two limits, all with one number of places, and at least `places`.

    The width keeps two digits, and a limit reads as the null value only if it is.
    """
    _, low, high = figures
    most = places + _EXTRA_PLACES
    places = max(places, min(places_for(high - low, 2), most))
    places = max(_places_apart(limit, null, places, most) for limit in (low, high))
    return [
        f"{value:{sign},.{places}f}" if round(value, places) else f"{0:.{places}f}"
        for value in figures
    ]


def _places_apart(value: float, other: float, least: int, most: int) -> int:
    """The fewest places that tell a value from the other, or `least` if `most` do not."""
    return next((n for n in range(least, most + 1) if round(value, n) != other), least)


def percent(share: float | None) -> str:
    """It reads as 0% or 100% only if it is."""
    if share is None:
        return NOT_DEFINED
    if share and share < 0.01:
        return f"{significant(100 * share, 2)}%"
    places = _places_apart(100 * share, 100, 1, 12) if share < 1 - _ROUNDING_ERROR else 1
    return f"{100 * share:.{places}f}%"


def mean(value: float | None) -> str:
    if value is None:
        return NOT_DEFINED
    return f"{value:,.2f}" if abs(value) >= 10 else significant(value)


def weighted(count: float) -> str:
    """A sum of weights, which reads as 0 only if it is."""
    return "<0.1" if 0 < count < 0.05 else f"{count:,.1f}"


def moment(time: float) -> str:
    return f"{time:.10g}"


def p_value(p: float | None) -> str:
    if p is None:
        return "p not defined"
    return "p < 0.0001" if p < 0.0001 else f"p = {p:.4f}" if p < 0.1 else f"p = {p:.2f}"


def share_of_matchings(share: float, some: bool, every: bool) -> str:
    """None and all are said only when the extremes prove it, and never by rounding."""
    if not some or every:
        return "all" if every else "none"
    if not 0.001 <= share <= 0.999:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{100 * share:.0f}%" if 0.01 <= share <= 0.99 else f"{100 * share:.1f}%"


def matchings(log10: float) -> str:
    return f"{round(10**log10):,}" if log10 < 9 else f"about 10^{log10:.0f}"


def printable(text: str, most: int = 200) -> str:
    """Users' text on one line, with no control character to upset a terminal or an SVG."""
    text = re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)
    return text if len(text) <= most else text[: most - 1] + "…"


def columns(rows: list[list[str]], left: int = 1, indent: str = "") -> list[str]:
    """Aligned lines, with the first `left` columns flush left."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(len(row[i]) for row in rows) for i in range(len(rows[0]))]
    return [
        indent
        + "   ".join(
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
