"""Numbers as people write them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal

_PLAIN = re.compile(r"[+-]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_CODE = re.compile(r"[+-]?0\d")
_OTHER_MARK = {".": ",", ",": "."}


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text) or _INFINITE.fullmatch(text))


def is_code(text: str) -> bool:
    """Whether a leading zero makes the text a code: 007 is not 7."""
    return bool(_CODE.match(text))


def looks_like_code(text: str) -> bool:
    """Codes such as V58.67 or 007 stand among numbers without being a mistake."""
    return bool(re.match(r"[A-Za-z]{1,3}[-. ]?\d", text)) or (is_code(text) and is_number(text))


def unclear_mark(text: str) -> str | None:
    """The mark of 1,234 or 1.234, which could stand for thousands or for decimals."""
    match = _EITHER.fullmatch(text)
    return match[1] if match else None


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these texts prove to be in use."""
    marks = set()
    for text in texts:
        if ("." in text or "," in text) and not unclear_mark(text):
            if plain := _PLAIN.fullmatch(text):
                marks.add(plain[1] or plain[2])
            elif grouped := _GROUPED.fullmatch(text):
                marks.add(grouped[2] or _OTHER_MARK.get(grouped[1], ""))
    return marks - {""}


def groups_thousands(texts: Iterable[str], mark: str) -> bool:
    grouped = (_GROUPED.fullmatch(text) for text in texts if not unclear_mark(text))
    return any(match and match[1] == mark for match in grouped)


def number(text: str, decimal_mark: str | None = None) -> str:
    """The one spelling of a number: 70 for 70.0, 70,0 and 7e1. No digit is lost."""
    if _INFINITE.fullmatch(text):
        return "-Infinity" if text[0] == "-" else "Infinity"
    grouped = _GROUPED.fullmatch(text)
    if grouped and (not unclear_mark(text) or decimal_mark == _OTHER_MARK[grouped[1]]):
        text = text.replace(grouped[1], "")
    value = Decimal(text.replace(",", "."))
    digits = f"{value:f}" if value else "0"
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def is_plain_number(text: str) -> bool:
    """Whether the text is surely a number even among words, where 1E5 could be a ward."""
    return (
        bool(_PLAIN.fullmatch(text))
        and not is_code(text)
        and not re.fullmatch(r"\d+[eE]\d+|\+\d+", text)
        and unclear_mark(text) != ","
    )
