"""Warnings about how settings were typed. A `Study` no longer knows their spelling."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from dem_spark.checks import catalog, follow_up
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.study import thousands
from dem_spark.study.definition import Study
from dem_spark.study.words import enumerated, number_text


def settings_warnings(given: Mapping[str, Any], study: Study) -> list[Diagnostic]:
    warnings = spelling_warnings(given)
    if given.get("follow_up") and not any(o.has_curves for o in study.analysis.outcomes):
        warnings.append(follow_up.UNUSED_FOLLOW_UP())
    return warnings


def spelling_warnings(given: Mapping[str, Any]) -> list[Diagnostic]:
    """`given` are plain settings that `parse_study` has accepted."""
    warnings = []
    for setting, column, value in _lists_of_numbers(given):
        typed = thousands.as_typed(value)
        if meant := thousands.without_commas(typed) or thousands.without_points(typed):
            read = enumerated(list(map(_as_read, typed.split(","))))
            plain = thousands.beyond_doubt(typed)
            warnings.append(
                catalog.THOUSANDS(str(column), setting=setting, read=read, meant=meant, plain=plain)
            )
    return warnings


def _as_read(text: str) -> str:
    try:
        return number_text(float(text))
    except ValueError:  # a value label among cut points
        return text.strip()


def _lists_of_numbers(given: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """Each with its setting and its column."""
    for holder in (given, *_maps(given.get("relax"))):
        for column, bins in (holder.get("bins") or {}).items():
            yield "bins", column, bins.get("width") if isinstance(bins, Mapping) else bins
    for outcomes in ({"follow_up": given.get("follow_up")}, *_maps(given.get("outcomes"))):
        for column, keys in outcomes.items():
            if isinstance(keys, Mapping):
                yield "at", column, keys.get("at")


def _maps(value: Any) -> list[Mapping[Any, Any]]:
    entries = value if isinstance(value, (list, tuple)) else [value]
    return [entry for entry in entries if isinstance(entry, Mapping)]
