"""Days in a column that the study does not use, and that no reader has therefore cleaned."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import TYPE_CHECKING

import pandas as pd

from dem_spark.matching.periods import IN_CALENDAR, day_number
from dem_spark.reading.cleaning.dates import with_hyphens, written_date
from dem_spark.reading.where.terms import DATES
from dem_spark.study.definition import InputSettings
from dem_spark.study.layout import NUMERIC
from dem_spark.study.periods import number_of
from dem_spark.study.words import positions

if TYPE_CHECKING:
    from dem_spark.reading.glances import Glance
    from dem_spark.reading.source import Patients

_FIRST_YEAR = 1970  # for a year of two digits


def places_of(glance: Glance, known: Sequence[str]) -> dict[str, int]:
    """Where the columns of a glance are that could hold days, apart from the `known` ones."""
    return {
        name: place
        for name in glance.names
        if not positions(name, known)
        for place in positions(name, glance.patients.names)[:1]
        if glance.patients.kind_at(place) in (*DATES, *NUMERIC, "text")
    }


def as_held(patients: Patients, place: int) -> str:
    """SQL for a column as numbers, or as the text that the driver reads."""
    column, kind = f"c{place}", patients.kind_at(place)
    if kind in DATES:
        day = f"CAST({column} AS DATE)"
        return f"CASE WHEN {day} {IN_CALENDAR} THEN {day_number(day)} END"
    return column if kind == "text" else f"CAST({column} AS DOUBLE)"


def written_days(cells: pd.Series, kind: str, settings: InputSettings) -> Iterator[pd.Series]:
    """Each way to read text, or numbers such as 20150302, as days. Any other cell is NaN."""
    texts = cells if kind == "text" else cells.astype(float).map("{:.0f}".format)
    return (texts.map(days).astype(float) for days in _days_in(texts, settings))


def _days_in(texts: Iterable[str | None], settings: InputSettings) -> Iterator[dict[str, float]]:
    """Each date's day, under each order of day and month that the settings leave open."""
    dates = {}
    for text in filter(None, set(texts)):
        if written := written_date(with_hyphens(text), settings.first_year or _FIRST_YEAR):
            dates[text] = written.readings
    for order in [settings.date_order] if settings.date_order else ["dmy", "mdy"]:
        isos = {text: readings.get("") or readings.get(order) for text, readings in dates.items()}
        yield {text: number_of(date.fromisoformat(iso[:10])) for text, iso in isos.items() if iso}
