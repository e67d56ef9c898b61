"""SQL that reads text as a date, by the very forms of dates.py."""

from __future__ import annotations

import re

from dem_spark.reading.cleaning.dates import FORMS, MONTHS
from dem_spark.study.definition import Study

_ISO = "^[0-9]{4}-[0-9]{2}-[0-9]{2}( [0-9]{2}:[0-9]{2}:[0-9]{2}([.][0-9]+)?)?$"


def moment_sql(text: str, study: Study, iso_only: bool = False, years: bool = False) -> str:
    """SQL that ignores a zone, and is null for no date or an open day, month or century."""
    cases = [
        f"WHEN {text} RLIKE '{_ISO}' THEN {text}",
        f"WHEN {text} RLIKE '^(19|20)[0-9]{{6}}$' THEN "
        f"concat_ws('-', substr({text}, 1, 4), substr({text}, 5, 2), substr({text}, 7, 2))",
    ]
    if years:
        cases.append(f"WHEN {text} RLIKE '^(19|20)[0-9]{{2}}$' THEN concat({text}, '-01-01')")
    for form in () if iso_only else FORMS:
        cases.append(f"WHEN trim({text}) RLIKE '{_portable(form)}' THEN {_iso(text, form, study)}")
    return f"try_cast(CASE {' '.join(cases)} END AS TIMESTAMP_NTZ)"


def is_date_sql(text: str) -> str:
    return "(" + " OR ".join(f"trim({text}) RLIKE '{_portable(form)}'" for form in FORMS) + ")"


def _portable(form: re.Pattern[str]) -> str:
    """The pattern with no names, back-references or backslashes, for Java and Rust alike."""
    plain = re.sub(r"\?P<\w+>", "", form.pattern.replace("(?P=mark)", "[-/.]"))
    return "(?i)^" + plain.replace(r"\d", "[0-9]").replace(r"\.", "[.]") + "$"


def _iso(text: str, form: re.Pattern[str], study: Study) -> str:
    def part(name: str) -> str:
        return f"regexp_extract(trim({text}), '{_portable(form)}', {form.groupindex[name]})"

    def number(name: str) -> str:
        return f"try_cast(concat('0', {part(name)}) AS INT)"

    year, first = number("year"), study.input.first_year
    short = f"{first} + pmod({year} - {first}, 100)" if first else "NULL"
    year = f"CASE WHEN length({part('year')}) = 4 THEN {year} ELSE {short} END"
    if "first" in form.groupindex:
        a, b = number("first"), number("other")
        # With no order given, only a date that has one reading is read.
        day, month = {"dmy": (a, b), "mdy": (b, a)}.get(
            study.input.date_order or "",
            (
                f"CASE WHEN {a} = {b} OR greatest({a}, {b}) > 12 THEN greatest({a}, {b}) END",
                f"least({a}, {b})",
            ),
        )
    else:
        names = " ".join(f"WHEN '{name[:3]}' THEN {i}" for i, name in enumerate(MONTHS.split(), 1))
        day = number("day")
        month = f"CASE lower(substr({part('month')}, 1, 3)) {names} ELSE {number('month')} END"
    hour = number("hour")
    hour = (
        f"CASE lower({part('half')}) WHEN 'am' THEN {hour} % 12 WHEN 'pm' THEN {hour} % 12 + 12 "
        f"ELSE {hour} END"
    )
    pieces = zip("-- ::", (month, day, hour, number("minute"), number("second")), strict=True)
    rest = ", ".join(f"'{mark}', lpad(CAST({piece} AS STRING), 2, '0')" for mark, piece in pieces)
    return f"concat(CAST({year} AS STRING), {rest})"
