"""The order in which a reader expects values such as <10, 10-20 and 100+."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from dem_spark.reading.cleaning import numbers
from dem_spark.study.values import EMPTY
from dem_spark.study.words import tidy

_BELOW = r"[<≤]=?|\b(?:under|below|less than|fewer than|up to|younger than|unter|bis)\b"
_ABOVE = r">(?!=)|\b(?:over|above|more than|greater than|older than|über)\b"
_FROM = r"≥|>=|[\[(]|\b(?:at least|from|ab)\b"
_BAND = re.compile(
    rf"(?P<words>.*?) ?(?:(?P<below>{_BELOW})|(?P<above>{_ABOVE})|{_FROM})? ?[$€£]?"
    r"(?P<number>(?:(?<![\w.])-)?(?:\binf\b|\d{1,3}(?:,\d{3})+(?!\d)"
    r"|(?:\d+(?:[.,]\d+)?|(?<!\w)\.\d+)(?:e[-+]\d+)?))"
    r"(?P<rest>.*)",
    re.IGNORECASE | re.DOTALL,
)
_CUT = re.compile(r"^([\[(][^, ]+),(?=[^, ]+[\])]$)")  # R writes (10,100] with no space.
_OR_BELOW = re.compile(r".*\b(or|and) (less|fewer|under|below|younger|lower)\b", re.IGNORECASE)


class ReadingOrder(NamedTuple):
    is_missing: bool
    words: str  # those before the first number
    number: float
    side: int  # -1 for what lies below that number, and 1 for what lies above it
    text: str


def reading_order(text: str) -> ReadingOrder:
    band = _BAND.fullmatch(_CUT.sub(r"\1, ", tidy(text)))
    if not band:
        # The alphabet puts the Roman numerals below 40 in order, but for the nines.
        return ReadingOrder(
            text == EMPTY, re.sub(r"\b(X*)IX\b", r"\1VIIII", text), -math.inf, 0, text
        )
    below = band["below"] or _OR_BELOW.match(band["rest"])
    side = -1 if below else 1 if band["above"] else 0
    # A comma before three digits marks thousands here.
    number = float(numbers.number(band["number"], ".")) if numbers.is_number(band["number"]) else 0
    return ReadingOrder(False, band["words"], number, side, text)
