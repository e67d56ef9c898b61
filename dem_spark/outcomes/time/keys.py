"""Read the keys that every time outcome has, and which `follow_up` may give for all of them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from datetime import date, datetime
from typing import Any

from dem_spark.study import limits, parsers, thousands
from dem_spark.study.times import DAYS, MONTHS, WEEKS, YEARS, Day, Length, day_text
from dem_spark.study.words import fold

_SPELLINGS = {"d": DAYS, "w": WEEKS, "wk": WEEKS, "mo": MONTHS, "y": YEARS, "yr": YEARS} | {
    unit.singular: unit for unit in (DAYS, WEEKS, MONTHS, YEARS)
}
LENGTH = re.compile(rf"([+-]?[\d.]+) ?({'|'.join(_SPELLINGS)})s?", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_OTHER_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T][\d:.]+Z?)?")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?(e[+-]?\d+)?")


def is_unset(value: Any) -> bool:
    """YAML's words for nothing reach us as text."""
    return value is None or (isinstance(value, str) and fold(value) in ("", "~", "null", "none"))


def length(value: Any) -> Length:
    typed = value.strip() if isinstance(value, str) else ""
    if match := LENGTH.fullmatch(typed):
        read = Length(parsers.number(match[1]), _SPELLINGS[match[2].lower()])
    elif re.fullmatch(r"[\d.]+ ?[^\W\d]+", typed):
        raise ValueError(
            f"takes numbers, or times such as 30 days, 6 months or 5 years, not '{typed}'"
        )
    else:
        read = Length(parsers.number(value))
    if not 0 <= read.amount <= limits.MAGNITUDE:
        raise ValueError("takes times from 0 up")
    return read


def _parts(value: Any) -> list[Any]:
    return [part for item in parsers.items(value) for part in parsers.items(item)]


def _horizons(value: Any) -> tuple[Length, ...]:
    thousands.refuse(value)
    horizons = tuple(dict.fromkeys(map(length, _parts(value))))
    if len(horizons) > limits.HORIZONS:
        raise ValueError(f"takes up to {limits.HORIZONS} times; `survival` has the risk at all")
    return horizons


def _window(value: Any) -> tuple[Length, Length]:
    edges = _parts(value)
    if len(edges) != 2:
        raise ValueError(
            "takes [from, to], such as [30, null] for what follows day 30, or [0, 1 year] for "
            "the first year"
        )
    start, end = edges
    is_open = is_unset(end) or end == math.inf
    return length(0 if is_unset(start) else start), Length(math.inf) if is_open else length(end)


def day(value: Any) -> Day:
    """A column's name, or a fixed date or number."""
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    typed = parsers.name(value)
    if _ISO_DATE.fullmatch(typed):
        try:
            return date.fromisoformat(typed)
        except ValueError:
            raise ValueError(f"has {typed}, which is no day of the calendar") from None
    if _OTHER_DATE.fullmatch(typed):
        raise ValueError(f"takes a fixed date in the form 2022-12-31, not '{typed}'")
    if LENGTH.fullmatch(typed) and " " in typed:
        raise ValueError(
            f"takes columns and dates. To stop after {typed}, give window: [0, {typed}]"
        )
    return parsers.number(typed) if _NUMBER.fullmatch(typed) else typed


def _start(value: Any) -> Day:
    """A column may be called 2019, and a fixed number would only shift the axis."""
    start = day(value)
    return parsers.name(value) if isinstance(start, float) else start


def days(value: Any) -> tuple[Day, ...]:
    """Their order means nothing, so they get one in which two studies can be compared."""
    distinct = set(map(day, parsers.items(value)))
    return tuple(sorted(distinct, key=lambda one: (not isinstance(one, str), day_text(one))))


def event_columns(value: Any) -> tuple[Day, ...]:
    columns = days(value)
    if not all(isinstance(one, str) for one in columns):
        raise ValueError("takes columns. A fixed date that ends the follow-up belongs in `until`")
    return columns


READERS: Mapping[str, Callable[[Any], Any]] = {
    "since": _start,
    "until": days,
    "competing": event_columns,
    "at": _horizons,
    "window": _window,
    "unit": parsers.time_unit,
    "stratified": parsers.switch,
}
TIMES = ("at", "window")
LISTS = ("until", "competing", *TIMES)


def without_unset(keys: Mapping[str, Any]) -> dict[str, Any]:
    """`since: null` takes back a default."""
    return {key: item for key, item in keys.items() if not (key in READERS and is_unset(item))}


def defaults(value: Any) -> dict[str, Any]:
    """The setting `follow_up`. It is checked here, and read with each outcome."""
    if not isinstance(value, Mapping):
        raise ValueError("must map keys to values, such as {since: operated, until: 2022-12-31}")
    parsers.keyed(without_unset(value), READERS, "every time outcome")
    return dict(value)
