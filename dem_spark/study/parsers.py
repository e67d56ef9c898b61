"""Read one setting's value. Each reader raises ValueError with what it expected."""

from __future__ import annotations

import codecs
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

from dem_spark.study import limits
from dem_spark.study.values import EMPTY, Bins, Missing, Outcome, Round
from dem_spark.study.words import fold, listing, number_text, suggest, truth

KINDS = ("binary", "categorical", "continuous")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "pipe": "|"}


def text(value: Any) -> str:
    """A value of the data, such as `treated`. Its column's type later gives it meaning."""
    if isinstance(value, str):
        return value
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
    found = tuple(name(item) for item in items(value))
    keys = [fold(item) for item in found]
    if len(set(keys)) < len(keys):
        twice = next(item for item, key in zip(found, keys, strict=True) if keys.count(key) > 1)
        raise ValueError(f"names '{twice}' twice; keep one")
    return found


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
        raise ValueError(f"takes finite numbers with a decimal point, not '{value}'")
    return parsed + 0.0


def whole(value: Any) -> int:
    typed = text(value).strip()
    if not re.fullmatch(r"\d{1,18}", typed):
        raise ValueError(f"must be a whole number from 0 up, not '{typed}'")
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
    found, problems = {}, []
    for column, item in value.items():
        try:
            found[name(column)] = read(item)
        except ValueError as problem:
            problems.append(f"for '{column}' {problem}")
    if problems:
        raise ValueError("; ".join(problems))
    return found


def _is_word(value: Any) -> bool:
    if not isinstance(value, str) or not any(map(str.isalpha, value)):
        return False
    try:
        float(value)
    except ValueError:
        return True
    return False


def _one_binning(value: Any) -> Bins:
    if not isinstance(value, Mapping):
        if any(map(_is_word, items(value))):
            return Bins(named=texts(value))
        cuts = tuple(number(cut) for cut in items(value))
        if len(cuts) > limits.CUT_POINTS:
            raise ValueError(f"has over {limits.CUT_POINTS:,} cut points; use {{width: ...}}")
        if any(low >= high for low, high in pairwise(cuts)):
            raise ValueError("needs cut points in rising order, each once")
        return Bins(cuts=cuts)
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
    return {name(label): _one_or_more(members) for label, members in value.items()}


def _one_or_more(value: Any) -> tuple[str, ...]:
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


def _one_outcome(value: Any) -> Outcome:
    if not isinstance(value, Mapping):
        if fold(text(value)) in KINDS:
            return Outcome("", fold(text(value)))
    elif set(value) & {"time", "since", "at", "censored"}:
        return _time_outcome(value)
    elif "event" in value and set(value) <= {"event", "no_event"}:
        sides = {key: _one_or_more(values) for key, values in value.items()}
        if all(sides.values()):
            no_event = tuple(word or EMPTY for word in sides.get("no_event", ()))
            return Outcome("", "binary", sides["event"], no_event)
    raise ValueError(
        "takes binary, categorical, continuous, {event: VALUE}, {event: VALUE, no_event: VALUE} "
        "or {time: COLUMN}"
    )


def _time_outcome(value: Mapping[Any, Any]) -> Outcome:
    readers: dict[str, Callable[[Any], Any]] = {
        "time": name,
        "since": name,
        "at": _horizons,
        "event": _statuses,
        "censored": _statuses,
    }
    read: dict[str, Any] = {}
    for key, item in value.items():
        if key not in readers:
            hint = " Name those values in `censored`" if key == "no_event" else ""
            said = f"knows {listing(readers)} for follow-up time, not '{key}'."
            raise ValueError((said + (hint or suggest(str(key), readers))).rstrip("."))
        try:
            read |= {} if item is None else {key: readers[key](item)}
        except ValueError as problem:
            raise ValueError(f"`{key}` {problem}") from None
    if "time" not in read:
        raise ValueError("needs `time`: the column of the follow-up time, or of its last day")
    return Outcome("", "time", **read)


def _statuses(value: Any) -> tuple[str, ...]:
    return tuple(word or EMPTY for word in _one_or_more(value))


def _horizons(value: Any) -> tuple[float, ...]:
    found = sorted({number(part) for item in items(value) for part in items(item)})
    if not all(0 <= horizon <= limits.MAGNITUDE for horizon in found):
        raise ValueError("takes times from 0 up, in the unit of `time`")
    if len(found) > limits.HORIZONS:
        raise ValueError(f"takes up to {limits.HORIZONS} times; `survival` has the risk at all")
    return tuple(found)


def outcomes(value: Any) -> tuple[Outcome, ...]:
    found: list[Outcome] = []
    for entry in [value] if isinstance(value, Mapping) else items(value):
        declared = entry if isinstance(entry, Mapping) else {name(entry): "binary"}
        kinds = per_column(declared, _one_outcome, "{death: binary}")
        found += [replace(outcome, name=column) for column, outcome in kinds.items()]
    names([outcome.name for outcome in found])
    return tuple(found)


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
