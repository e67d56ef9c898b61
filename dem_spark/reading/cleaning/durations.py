"""Durations as pandas, R, Python, PostgreSQL and ISO 8601 write them in text."""

from __future__ import annotations

import re
from collections.abc import Sequence

from dem_spark.reading.formats.clocks import DAY
from dem_spark.study.words import number_text

_NUMBER = r"\d+(?:\.\d+)?"
_FORMS = [
    re.compile(form, re.ASCII | re.IGNORECASE)
    for form in (
        rf"(?:(?P<days>-?\d+(?:\.\d+)?) days?,? ?)?"
        rf"(?:(?P<sign>[+-])?(?P<hours>\d+):(?P<minutes>\d\d):(?P<seconds>{_NUMBER}))?",
        rf"P(?P<days>-?\d+)D"
        rf"(?:T(?:(?P<hours>\d+)H)?(?:(?P<minutes>\d+)M)?(?:(?P<seconds>{_NUMBER})S)?)?",
    )
]


def in_days(files: Sequence[dict[str, str]]) -> list[dict[str, str]] | None:
    """Each file's cells as numbers of days, if some name their days and all are durations."""
    if not all(_match(text) for values in files for text in values.values()):
        return None
    days = [{raw: m for raw, text in values.items() if (m := _match(text))} for values in files]
    if not any(match["days"] for matches in days for match in matches.values()):
        return None
    return [{raw: _days(match) for raw, match in matches.items()} for matches in days]


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


def _days(match: re.Match[str]) -> str:
    days, hours, minutes, seconds = (
        float(match[part] or 0) for part in ("days", "hours", "minutes", "seconds")
    )
    clock = (3600 * hours + 60 * minutes + seconds) / DAY
    return number_text(days - clock if match.groupdict().get("sign") == "-" else days + clock)
