"""Read one setting's value. Each reader raises ValueError with what it expected."""

from __future__ import annotations

import codecs
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any

from dem_spark.study import limits, thousands
from dem_spark.study.estimands import ESTIMANDS, Estimand
from dem_spark.study.periods import DateBins, looks_like_date, read_days, read_period
from dem_spark.study.times import UNITS, TimeUnit
from dem_spark.study.values import Bins, Missing, Round
from dem_spark.study.words import fold, listing, number_text, suggest, truth

_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "pipe": "|"}


def text(value: Any) -> str:
    """A value of the data, such as `treated`. Its column's type later gives it meaning."""
    if isinstance(value, str):
        return value
    if isinstance(value, list) and 1 < len(value) < 5:
        raise ValueError(f"must be a single value; keep one of {listing(value)}")
    if value is None or isinstance(value, Iterable):
        raise ValueError("must be a single value")
    if isinstance(value, float):
        return number_text(value)
    return str(value).lower() if str(value) in ("True", "False") else str(value)


def name(value: Any) -> str:
    typed = os.fspath(value) if isinstance(value, os.PathLike) else text(value)
    if not typed.strip():
        raise ValueError("must not be blank")
    if "\x00" in typed:
        raise ValueError("must not hold a NUL character")
    return typed


def items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    if isinstance(value, Mapping):
        raise ValueError("must be a list, such as [a, b]")
    if isinstance(value, (set, frozenset)):
        return sorted(value, key=str)
    return list(value) if isinstance(value, Iterable) else [value]


def names(value: Any) -> tuple[str, ...]:
    listed = tuple(name(item) for item in items(value))
    keys = [fold(item) for item in listed]
    if len(set(keys)) < len(keys):
        twice = next(item for item, key in zip(listed, keys, strict=True) if keys.count(key) > 1)
        raise ValueError(f"names '{twice}' twice; keep one")
    return listed


def texts(value: Any) -> tuple[str, ...]:
    return tuple(text(item) for item in items(value))


def paths(value: Any) -> tuple[str, ...]:
    single = isinstance(value, (str, os.PathLike))
    return tuple(name(item) for item in ([value] if single else items(value)))


def switch(value: Any) -> bool:
    meaning = truth(text(value))
    if meaning is None:
        raise ValueError("must be true or false")
    return meaning


def number(value: Any) -> float:
    try:
        parsed = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        parsed = math.nan
    if not math.isfinite(parsed):
        typed = text(value) if isinstance(value, list) else value
        raise ValueError(
            f"takes finite numbers with a decimal point, not '{typed}'{thousands.hint(typed)}"
        )
    return parsed + 0.0


def whole(value: Any) -> int:
    typed = text(value).strip()
    if not re.fullmatch(r"\d{1,18}", typed):
        raise ValueError(f"must be a whole number from 0 up, not '{typed}'{thousands.hint(typed)}")
    return int(typed)


def version(value: Any) -> int:
    """Iceberg's snapshot ids are signed numbers of 64 bits."""
    if isinstance(value, float) and abs(value) >= 2**53:
        raise ValueError("has lost digits as a floating-point number; give it as text or an int")
    typed = text(value).strip()
    if not (re.fullmatch(r"-?[0-9]{1,19}", typed) and -(2**63) <= int(typed) < 2**63):
        raise ValueError(f"must be a Delta version or the id of an Iceberg snapshot, not '{typed}'")
    return int(typed)


def year(value: Any) -> int:
    if not 1000 <= whole(value) <= 9900:
        raise ValueError("must be a year of four digits, such as 1930")
    return whole(value)


def alpha(value: Any) -> float:
    if not 0 < number(value) < 1:
        raise ValueError("must lie between 0 and 1, such as 0.05")
    return number(value)


def choice(*allowed: str) -> Callable[[Any], str]:
    def read(value: Any) -> str:
        word = fold(text(value))
        if word not in allowed:
            raise ValueError(f"must be one of {listing(allowed)}, not '{value}'")
        return word

    return read


def time_unit(value: Any) -> TimeUnit:
    return UNITS[choice(*UNITS)(value)]


def encoding(value: Any) -> str:
    try:
        "".encode(text(value))
        return codecs.lookup(text(value)).name.removesuffix("-sig")
    except LookupError:
        raise ValueError(f"'{value}' is unknown; try utf-8, utf-16 or windows-1252") from None


def separator(value: Any) -> str:
    mark = _SEPARATORS.get(text(value).lower(), text(value))
    if len(mark) != 1 or mark in '"\r\n ' or mark.isalnum() or not mark.isascii():
        raise ValueError("must be one punctuation mark, such as ';', or the word tab")
    return mark


def decimal(value: Any) -> str:
    return choice(".", ",")({"point": ".", "comma": ","}.get(text(value), value))


def memory(value: Any) -> str:
    if not re.fullmatch(r"[1-9]\d*[mg]", text(value).lower()):
        raise ValueError("must be a size such as 4g or 1500m")
    return text(value).lower()


def per_column(value: Any, read: Callable[[Any], Any], example: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"must map each column to its value, such as {example}")
    values, problems = {}, []
    for column, item in value.items():
        try:
            values[name(column)] = read(item)
        except ValueError as problem:
            problems.append(f"for '{column}' {problem}")
    if problems:
        raise ValueError("; ".join(problems))
    return values


def _is_word(value: Any) -> bool:
    if not isinstance(value, str) or not any(map(str.isalpha, value)):
        return False
    try:
        float(value)
    except ValueError:
        return True
    return False


def _rising(cuts: tuple[float, ...]) -> tuple[float, ...]:
    if len(cuts) > limits.CUT_POINTS:
        raise ValueError(f"has over {limits.CUT_POINTS:,} cut points; use {{width: ...}}")
    if any(low >= high for low, high in pairwise(cuts)):
        raise ValueError("needs cut points in rising order, each once")
    return cuts


def _one_binning(value: Any) -> Bins:
    if not isinstance(value, Mapping):
        if any(_is_word(cut) and not looks_like_date(cut) for cut in items(value)):
            return Bins(named=texts(value))
        if any(map(looks_like_date, items(value))):
            return DateBins(cuts=_rising(read_days(items(value))))
        thousands.refuse(value, must_rise=True)
        return Bins(cuts=_rising(tuple(number(cut) for cut in items(value))))
    if list(value) == ["width"] and _is_word(value["width"]):
        return read_period(value["width"])
    if list(value) == ["width"] and 1e-12 <= number(value["width"]) <= 1e15:
        return Bins(width=number(value["width"]))
    if list(value) == ["quantiles"] and 2 <= whole(value["quantiles"]) <= limits.QUANTILES:
        return Bins(quantiles=whole(value["quantiles"]))
    raise ValueError(
        "takes cut points, {width: W} with W above 0, "
        f"or {{quantiles: Q}} with Q from 2 to {limits.QUANTILES}"
    )


def bins(value: Any) -> dict[str, Bins]:
    return per_column(value, _one_binning, "{age: [60, 70, 80]}")


def _one_grouping(value: Any) -> dict[str, tuple[str, ...]]:
    if not isinstance(value, Mapping) or not value:
        raise ValueError("takes {label: [values]}")
    return {name(label): one_or_more(members) for label, members in value.items()}


def one_or_more(value: Any) -> tuple[str, ...]:
    """A comma in a single value belongs to it."""
    return (text(value),) if isinstance(value, str) or value is None else texts(value)


def na(value: Any) -> Missing:
    entries = [value] if isinstance(value, Mapping) else items(value)
    columns: dict[str, tuple[str, ...]] = {}
    for entry in entries:
        if isinstance(entry, Mapping):
            for column, words in per_column(entry, texts, "{smoker: [9]}").items():
                columns[column] = columns.get(column, ()) + words
    words = texts([entry for entry in entries if not isinstance(entry, Mapping)])
    return Missing(words if words or not entries else None, columns)


def groups(value: Any) -> dict[str, dict[str, tuple[str, ...]]]:
    return per_column(value, _one_grouping, "{nyha: {mild: [1, 2]}}")


def relax(value: Any) -> tuple[Round, ...]:
    rounds = []
    for entry in [value] if isinstance(value, Mapping) else items(value):
        if not isinstance(entry, Mapping) or not any(entry.values()):
            raise ValueError("takes a list of rounds, each {drop: [...]}, {bins: {...}} or both")
        for key in entry:
            if key not in ("drop", "bins"):
                hint = suggest(str(key), ("drop", "bins"))
                raise ValueError(f"knows 'drop' and 'bins', not '{key}'.{hint}".rstrip("."))
        rounds.append(Round(names(entry.get("drop") or ()), bins(entry.get("bins") or {})))
    return tuple(rounds)


def estimand(value: Any) -> Estimand:
    return ESTIMANDS[choice(*ESTIMANDS)(value)]


def keyed(
    value: Mapping[Any, Any], readers: Mapping[str, Callable[[Any], Any]], what: str
) -> dict[str, Any]:
    """The keys of a nested setting, each through its reader. `what` names the setting."""
    read: dict[str, Any] = {}
    for key, item in value.items():
        if key not in readers:
            if str(key).isdigit() and item is None:
                raise ValueError(
                    f"has a stray {key} after a comma. Write a list as [30, 365], and a number "
                    "with no thousands separator"
                )
            message = f"knows {listing(readers)} for {what}, not '{key}'."
            raise ValueError((message + suggest(str(key), readers)).rstrip("."))
        try:
            read |= {} if item is None else {key: readers[key](item)}
        except ValueError as problem:
            raise ValueError(f"`{key}` {problem}") from None
    return read
