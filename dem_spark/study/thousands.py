"""Tell a list such as 30,365 from a number with a thousands separator, such as 1,825."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

from dem_spark.study.words import tidy
from dem_spark.study.yaml_text import InlineList

_NUMBER = re.compile(r"\s*[+-]?\d+(\.\d+)?\s*")
_HEAD = re.compile(r"\s*[+-]?[1-9]\d*")
_GROUP = re.compile(r"\d{3}(\.\d+)?\s*")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,'’ ]\d{3})+(\.\d+)?")
_POINTED = re.compile(r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?![\d.])")

# Neighbours in a list are seldom this many times apart, unless the second is one of these days.
_LEAP = 30
_USUAL_DAYS = (180, 182, 183, 360, 365, 366, 730)


def as_typed(value: Any) -> str:
    """A list as its text was typed. A Python number leaves no doubt, and gives no text."""
    if isinstance(value, InlineList):
        return value.typed
    if isinstance(value, (list, tuple)):
        return ", ".join(map(as_typed, value))
    return tidy(value) if isinstance(value, str) else ""


def hint(value: Any) -> str:
    """For the message about one number that cannot be read."""
    typed = as_typed(value)
    meant = re.sub("[,'’ ]", "", typed)
    return f"; for thousands, write {meant}" if _GROUPED.fullmatch(typed) else ""


def refuse(value: Any, must_rise: bool = False) -> None:
    """Raises ValueError for a list that makes sense only if a comma in it marks thousands."""
    typed = as_typed(value)
    if meant := without_commas(typed):
        parts = typed.split(",")
        if _joined(parts, lambda head, group: False) != parts or (must_rise and not _rise(parts)):
            raise ValueError(
                f"has {typed}, but a comma starts the next number. Leave out the thousands "
                f"separators: {meant}"
            )


def without_commas(typed: str) -> str | None:
    """The list without the commas that probably mark thousands, if it has any."""
    parts = typed.split(",")
    if not all(map(_NUMBER.fullmatch, parts)) or re.match(r"0\d", typed):
        return None
    certain = _joined(parts, lambda head, group: False)
    likely = _joined(parts, lambda head, group: _may_be(head, group) and group > _LEAP * head)
    possible = _joined(parts, _may_be)
    if _rise(parts) and certain == parts:
        meant = likely if _rise(likely) else parts
    else:
        meant = next(filter(_rise, (certain, likely, possible)), likely)
    return None if meant == parts else ",".join(meant)


def without_points(typed: str) -> str | None:
    """The list without its points, if all are as in 1.500, or as in 1.825 for five years."""
    numbers = [int(number.replace(".", "")) for number in _POINTED.findall(typed)]
    is_round = (number % 100 == 0 or _is_whole_years(number) for number in numbers)
    return (
        typed.replace(".", "") if 0 < len(numbers) == typed.count(".") and all(is_round) else None
    )


def beyond_doubt(typed: str) -> str:
    """The same list, in a spelling in which nothing can mark thousands."""
    return ", ".join(_POINTED.sub(r"\g<0>0", part.strip()) for part in typed.split(","))


def _is_whole_years(days: int) -> bool:
    years = days // 365
    return years <= 30 and days <= 365.25 * years + 1


def _may_be(head: float, group: float) -> bool:
    return head == 1 or (head < 100 and group not in _USUAL_DAYS)


def _joined(parts: list[str], belong: Callable[[float, float], bool]) -> list[str]:
    """A group of three digits joins the number before it if it starts with 0, or if they belong."""
    numbers = parts[:1]
    for before, part in pairwise(parts):
        head = numbers[-1]
        fits = _GROUP.fullmatch(part) and _HEAD.fullmatch(head) and abs(float(before)) < 1000
        if fits and (part.startswith("0") or belong(abs(float(head)), float(part))):
            numbers[-1] += part
        else:
            numbers.append(part)
    return numbers


def _rise(parts: list[str]) -> bool:
    return all(low < high for low, high in pairwise(map(float, parts)))


def were_read_as_decimals(counts: Iterable[tuple[float, float]]) -> bool:
    """Whether numbers, each with its patients, look as if 1,825 had become 1.825.

    The whole ones then come close to 1,000 and stop, and all others are small and above 1.
    """
    whole = fraction = patients = 0.0
    for number, n in counts:
        if number.is_integer():
            whole = max(whole, number)
        elif number < 1 or abs(number - round(number, 3)) > 1e-6:
            return False
        else:
            fraction, patients = max(fraction, number), patients + n
        if max(whole, fraction) >= 1000:
            return False
    return patients >= 10 and whole > max(500, 5 * fraction)
