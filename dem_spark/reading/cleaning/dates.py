"""Dates as people write them. Day and month are never guessed."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime, timezone
from typing import NamedTuple

from dem_spark.reading.columns import UnclearValueError

_MONTHS = "january february march april may june july august september october november december"
_NUMBERS = {key: i for i, name in enumerate(_MONTHS.split(), 1) for key in (name, name[:3])}
_TIME = (
    r"(?:[ T](?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>\.\d+)?)?"
    r" ?(?P<half>[AP]M)?(?P<zone>Z|[+-]\d\d:?\d\d)?)?"
)
_FORMS = [
    re.compile(form + _TIME, re.ASCII | re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<other>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)\.?[- ]?(?P<month>[a-z]{3,9})\.?[- ]?(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]


class Written(NamedTuple):
    """A date, with what it would be under each order. Most forms have one reading."""

    readings: dict[str, str]  # by order: "dmy", "mdy", or "" where the form leaves no doubt
    form: str
    short_year: bool


def read_dates(
    files: Sequence[dict[str, str]], order: str | None, must_read: bool
) -> tuple[list[dict[str, str]], dict[int, str]]:
    """Each file's dates in ISO form, and the order of day and month in the files that have one.

    Dates that are all written alike match as text, so there a doubt is no error.
    """
    written = [
        {raw: found for raw, text in values.items() if (found := written_date(text))}
        for values in files
    ]
    orders: dict[int, str] = {}
    try:
        return [_read(file, dates, order, orders) for file, dates in enumerate(written)], orders
    except UnclearValueError:
        dates = {
            files[i][raw]: found for i, own in enumerate(written) for raw, found in own.items()
        }
        readings = {tuple(found.readings.items()) for found in dates.values()}
        forms = {found.form for found in dates.values()}
        proven = {reading[0][0] for reading in readings if len(reading) == 1}
        if must_read or len(forms) > 1 or len(proven) > 1 or len(readings) < len(dates):
            raise
        return [{} for _ in files], {}


def _read(
    file: int, dates: dict[str, Written], given: str | None, orders: dict[int, str]
) -> dict[str, str]:
    proven: dict[str, set[str]] = defaultdict(set)
    for found in dates.values():
        if len(found.readings) == 1:
            proven[found.form] |= set(found.readings)
    read = {}
    for raw, found in dates.items():
        if found.short_year:
            raise UnclearValueError(
                file,
                raw,
                "holds a date with a two-digit year. Export four digits, or list the column in "
                "`verbatim`.",
            )
        possible = {given} if given and "" not in found.readings else proven[found.form]
        options = {found.readings.get(order, "") for order in possible or found.readings}
        if len(options) > 1 or "" in options:
            raise UnclearValueError(
                file,
                raw,
                "holds a date whose day and month cannot be told apart, or that goes against the "
                "order of the others. Set `date_order` to dmy or mdy, or export dates as "
                "2013-12-31.",
            )
        read[raw] = options.pop()
        if possible in ({"dmy"}, {"mdy"}):
            orders[file] = min(possible)
    return read


def written_date(text: str) -> Written | None:
    for number, form in enumerate(_FORMS):
        found = form.fullmatch(text)
        if not found:
            continue
        part = found.groupdict()
        if "first" in part:
            days = {"dmy": (part["other"], part["first"]), "mdy": (part["first"], part["other"])}
        else:
            days = {"": (part["month"], part["day"])}
        readings = {order: _iso(part, month, day) for order, (month, day) in days.items()}
        valid = {order: reading for order, reading in readings.items() if reading}
        short = len(part["year"]) == 2
        return Written(valid, f"{number}{part.get('mark', '')}{short}", short) if valid else None
    return None


def _iso(part: dict[str, str], month: str, day: str) -> str:
    hour = int(part["hour"] or 0)
    if part["half"]:
        hour = hour % 12 + (12 if part["half"].upper() == "PM" else 0)
    try:
        # A two-digit year is read into a leap century only to check the day.
        year = int(part["year"]) + (2000 if len(part["year"]) == 2 else 0)
        plain = date(year, _NUMBERS.get(month.lower()) or int(month), int(day))
        clock = f"{hour:02}:{part['minute'] or '00'}:{part['second'] or '00'}"
        moment = datetime.strptime(f"{plain} {clock}{part['zone'] or 'Z'}", "%Y-%m-%d %H:%M:%S%z")
        text = str(moment.astimezone(timezone.utc).replace(tzinfo=None))
    except (ValueError, OverflowError):
        return ""
    return (text + (part["fraction"] or "").rstrip("0").rstrip(".")).removesuffix(" 00:00:00")
