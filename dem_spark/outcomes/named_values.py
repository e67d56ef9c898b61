"""Columns whose values mean yes and no, or are named in the settings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from dem_spark.engine.sql import is_among, literal, shown
from dem_spark.outcomes.base import Outcome
from dem_spark.study import parsers
from dem_spark.study.layout import Sign
from dem_spark.study.values import EMPTY
from dem_spark.study.words import listing, truth

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.reading.source import Patients

_WATCHED_AT_MOST = 50


def listed_values(value: Any) -> tuple[str, ...]:
    """Reads the values of a setting in which the empty cell may be named."""
    return tuple(word or EMPTY for word in parsers.one_or_more(value))


def sides(outcome: Outcome) -> dict[str, Any]:
    """The named values, as the settings give them."""
    values = {outcome.event_key: outcome.event, outcome.other_side: outcome.no_event}
    return {key: side[0] if len(side) == 1 else list(side) for key, side in values.items() if side}


def is_one_of(column: str, kind: str, values: tuple[str, ...]) -> str:
    among = is_among(column, kind, [value for value in values if value != EMPTY])
    if EMPTY not in values:
        return among
    blank = f" OR trim({column}) IN ('', '{EMPTY}')" if kind == "text" else ""
    return f"({among} OR {column} IS NULL{blank})"


def not_yes_no(outcome: Outcome, scan: Scan, rows: str) -> str:
    """The middle of the message about a column that holds other values."""
    place = scan.source.locate(outcome.columns[0], lambda value: truth(value) is None)
    values = scan.values_of(outcome)
    held = f" It holds {listing(values, 10)}." if values else ""
    return f"is not 0/1, true/false or yes/no in {rows}{place}.{held}"


def sightings(outcome: Outcome, patients: Patients) -> dict[str, Sign]:
    """Whether any row has each of the values that the outcome lists."""
    value = shown(outcome.given, patients.kind(outcome.columns[0]))
    return {
        name: Sign("max", f"CAST({value} <=> {literal(text)} AS INT)")
        for name, text in _watched(outcome).items()
    }


def unseen_values(outcome: Outcome, scan: Scan) -> list[str]:
    """Those of `sightings` that no row has."""
    watched = _watched(outcome).items()
    return [text for name, text in watched if text != EMPTY and not scan.sizes[name].max()]


def _watched(outcome: Outcome) -> dict[str, str]:
    return {f"{outcome.column}_has{j}": v for j, v in enumerate(outcome.listed[:_WATCHED_AT_MOST])}
