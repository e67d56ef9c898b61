"""Dates as people write them. Day and month are never guessed."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timezone
from typing import NamedTuple

from dem_spark.reading.columns import UnclearValueError
from dem_spark.study.definition import Study

MONTHS = "january february march april may june july august september october november december"
_NUMBERS = {key: i for i, name in enumerate(MONTHS.split(), 1) for key in (name, name[:3])}
_NUMBERS["sept"] = 9
# SAS puts a colon before the time, Oracle full stops in it, and DB2 both a hyphen and full stops.
_TIME = (
    r"(?:(?:[T:-]|,? +)(?P<hour>\d{1,2})[:.](?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d)(?P<fraction>[.,:]\d+)?)?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
FORMS = [
    re.compile(form + _TIME, re.ASCII | re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<other>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
        _WEEKDAY + _DAY + r"[-/ ]?(?P<month>[a-z]{3,9})[.,]?[-/ ]?(?P<year>\d{4}|\d\d)",
        _WEEKDAY + r"(?P<month>[a-z]{3,9})\.?[-/ ] ?" + _DAY + r",?[-/ ](?P<year>\d{4})",
        r"(?P<year>\d{4})[-/ ](?P<month>[a-z]{3,9})[-/ ](?P<day>\d\d?)",
    )
]
_DAY_AND_MONTH = next(form for form in FORMS if "first" in form.groupindex)


class Written(NamedTuple):
    """A date, with what it would be under each order. Most forms have one reading."""

    readings: dict[str, str]  # by order: "dmy", "mdy", or "" where the form leaves no doubt
    form: str
    short_year: bool  # whether the year has two digits, and its century is open


def read_dates(
    files: Sequence[dict[str, str]], study: Study, must_read: bool
) -> tuple[list[dict[str, str]], dict[int, str]]:
    """Each file's dates in ISO form, and the order of day and month in the files that have one.

    Dates that are all written alike match as text, so there a doubt is no error.
    """
    written = [
        {
            raw: dated
            for raw, text in values.items()
            if (dated := written_date(text, study.input.first_year, must_read))
        }
        for values in files
    ]
    given = study.input.date_order
    orders: dict[int, str] = {}
    try:
        return [_read(file, dates, given, orders) for file, dates in enumerate(written)], orders
    except UnclearValueError:
        dates = {
            files[i][raw]: dated
            for i, in_file in enumerate(written)
            for raw, dated in in_file.items()
        }
        readings = {tuple(dated.readings.items()) for dated in dates.values()}
        forms = {dated.form for dated in dates.values()}
        proven = {reading[0][0] for reading in readings if len(reading) == 1}
        if must_read or len(forms) > 1 or len(proven) > 1 or len(readings) < len(dates):
            raise
        return [{} for _ in files], {}


def _read(
    file: int, dates: dict[str, Written], given: str | None, orders: dict[int, str]
) -> dict[str, str]:
    proven: dict[str, set[str]] = defaultdict(set)
    for written in dates.values():
        if len(written.readings) == 1:
            proven[written.form] |= set(written.readings)
    read = {}
    for raw, written in dates.items():
        if written.short_year:
            raise UnclearValueError(
                file,
                raw,
                "holds a date with a two-digit year. Set `first_year` to the earliest year that "
                "it can mean, export four digits, or list the column in `verbatim`.",
            )
        possible = {given} if given and "" not in written.readings else proven[written.form]
        options = {written.readings.get(order, "") for order in possible or written.readings}
        if len(options) > 1 or "" in options:
            raise UnclearValueError(
                file,
                raw,
                f"holds a date that `date_order` {given} cannot read. Check that setting, or "
                "export dates as 2013-12-31."
                if given
                else "holds a date whose day and month cannot be told apart, or that goes against "
                "the order of the others. Set `date_order` to dmy or mdy, or export dates as "
                "2013-12-31.",
            )
        read[raw] = options.pop()
        if possible in ({"dmy"}, {"mdy"}):
            orders[file] = min(possible)
    return read


def first_half_swapped(values: dict[str, str], study: Study) -> str | None:
    """A cell that a spreadsheet left as text, if it has swapped the day and month of the others.

    Where it expects the other order, it takes 05/03/2018 for 3 May, and 15/03/2018 for no date.
    So the dates that it made have no day above 12, and the text has only such days.
    """
    as_text = {raw for raw, text in values.items() if _DAY_AND_MONTH.fullmatch(text)}
    if len(as_text) in (0, len(values)):
        return None
    made: set[tuple[int, int]] = set()  # the month and day of each date
    left: dict[tuple[int, int], str] = {}  # those of each text, with its cell
    for raw, text in values.items():
        if written := written_date(text, study.input.first_year):
            iso = max(written.readings.values())
            if raw in as_text:
                left.setdefault((int(iso[5:7]), int(iso[8:10])), raw)
            else:
                made.add((int(iso[5:7]), int(iso[8:10])))
    early, late = {d for d in made if d[1] <= 12}, [d for d in left if d[1] > 12]
    by_chance = (12 / 30.5) ** len(early) * (18.5 / 30.5) ** len(late)
    # A few cells may have been typed in later.
    if not late or len(early) < 0.9 * len(made) or len(late) < 0.9 * len(left) or by_chance > 0.05:
        return None
    # Dates that are all a month's first day are swapped only if the texts are all of January.
    days = {day for month, day in early if month != day}
    return left[late[0]] if len(days) > 1 or days == {month for month, _ in late} else None


def beyond_the_calendar_message(name: str) -> str:
    return (
        f"Column '{name}' has a date outside the years 1 to 9999, such as infinity. Put in the "
        "real one, or null. A follow-up with no end needs the day on which the patient was last "
        "seen."
    )


def has_short_year(text: str) -> bool:
    written = written_date(text)
    return bool(written and written.short_year)


def written_date(text: str, first_year: int | None = None, usual: bool = False) -> Written | None:
    """With `usual`, 05-MAR-21 is read as Oracle and SAS read it, from 1950 to 2029."""
    for number, form in enumerate(FORMS):
        match = form.fullmatch(text)
        if not match:
            continue
        part = match.groupdict()
        if "first" in part:
            days = {"dmy": (part["other"], part["first"]), "mdy": (part["first"], part["other"])}
        else:
            days = {"": (part["month"], part["day"])}
        year, first = int(part["year"]), first_year
        short = len(part["year"]) == 2
        if not first and usual and "first" not in part and not 30 <= year < 50:
            first = 1950
        if short:  # with no century, a leap one serves to check the day
            year = first + (year - first) % 100 if first else 2000 + year
        readings = {order: _iso(part, year, month, day) for order, (month, day) in days.items()}
        valid = {order: reading for order, reading in readings.items() if reading}
        style = f"{number}{part.get('mark', '')}{short}"
        return Written(valid, style, short and not first) if valid else None
    return None


def with_hyphens(text: str) -> str:
    """Eight digits as the date that they would be, in a column that may hold no dates at all."""
    return f"{text[:4]}-{text[4:6]}-{text[6:]}" if re.fullmatch(r"\d{8}", text) else text.strip()


def _iso(part: dict[str, str], year: int, month: str, day: str) -> str:
    hour = int(part["hour"] or 0)
    if part["half"]:
        hour = hour % 12 + (12 if part["half"].upper() == "PM" else 0)
    try:
        zone = part["zone"] if part["zone"] and part["zone"][0] in "+-" else "+00"
        plain = date(year, _NUMBERS.get(month.lower()) or int(month), int(day))
        clock = f"{hour:02}:{part['minute'] or '00'}:{part['second'] or '00'}"
        moment = datetime.strptime(f"{plain} {clock}{zone:0<5}", "%Y-%m-%d %H:%M:%S%z")
        text = str(moment.astimezone(timezone.utc).replace(tzinfo=None))
    except (ValueError, OverflowError):
        return ""
    fraction = "." + (part["fraction"] or ".")[1:]
    return (text + fraction.rstrip("0").rstrip(".")).removesuffix(" 00:00:00")


def moments_among(words: Iterable[str]) -> set[str]:
    """The ISO form of each word that is one clear date."""
    dates = (written_date(word) for word in words)
    readings = (set(date.readings.values()) for date in dates if date and not date.short_year)
    return {options.pop() for options in readings if len(options) == 1}


def has_zone(text: str) -> bool:
    return bool(re.search(r":\d\d\S* ?([AP]M ?)?(Z|UTC|GMT|[+-][0-9:]+)$", text, re.IGNORECASE))
