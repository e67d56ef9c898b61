"""Days are all dates, or all numbers on one axis. This tells which, and writes them as SQL."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date
from enum import Enum
from functools import partial
from typing import TYPE_CHECKING

from dem_spark.engine.sql import double, first_of, is_filled
from dem_spark.matching.faults import Fault
from dem_spark.matching.periods import IN_CALENDAR, day_number
from dem_spark.reading.cleaning.dates import beyond_the_calendar_message, written_date
from dem_spark.reading.where.terms import DATES
from dem_spark.study.layout import NUMERIC
from dem_spark.study.times import Day, day_text
from dem_spark.study.words import listing

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.reading.source import Patients

_PEEK = 1000
_LIKE_A_DATE = "BETWEEN 19000101 AND 20991231"


class Form(Enum):
    DATES = "dates"
    NUMBERS = "numbers"
    MONTHS = "numbers such as 201312"
    NEITHER = "neither"


# Of the forms that a column's values have, the last counts.
_RANKED = (Form.MONTHS, Form.NUMBERS, Form.NEITHER, Form.DATES)


def forms(days: Iterable[Day | None], patients: Patients) -> dict[Day, Form]:
    """Of each of these days that shows one. The scan then holds every row to it."""
    known, unclear = dict[Day, Form](), []
    for day in dict.fromkeys(days):
        if isinstance(day, (date, float)):
            known[day] = Form.DATES if isinstance(day, date) else Form.NUMBERS
        elif day is None or patients.kind(day) == "void":
            continue
        elif patients.kind(day) in ("text", *NUMERIC):
            unclear.append(day)
        else:
            known[day] = Form.DATES if patients.kind(day) in DATES else Form.NEITHER
    return known | _peeked(patients, unclear, must_find=not known) if unclear else known


def _peeked(patients: Patients, names: list[str], must_find: bool) -> dict[Day, Form]:
    """Text and numbers such as 20131231 may be dates, which only their values tell."""
    filled = [is_filled(patients.value(name), patients.kind(name)) for name in names]
    rows = patients.rows.where("chosen")
    rows = (rows.where(" OR ".join(filled)) if must_find else rows).limit(_PEEK)
    levels = (
        f"max({_level(patients, name, test)})" for name, test in zip(names, filled, strict=True)
    )
    (seen,) = rows.selectExpr(*(f"{sql} AS seen{i}" for i, sql in enumerate(levels))).collect()
    return {name: _RANKED[level - 1] for name, level in zip(names, seen, strict=True) if level}


def _level(patients: Patients, name: str, is_there: str) -> str:
    """SQL for the place of a value's form in `_RANKED`, counted from 1. A blank gives 0."""
    value, tests = patients.value(name), {Form.DATES: f"{patients.days[name]} IS NOT NULL"}
    if patients.kind(name) in NUMERIC:
        month = f"{value} % 1 = 0 AND {value} % 100 BETWEEN 1 AND 12"
        tests[Form.MONTHS] = f"{value} BETWEEN 190001 AND 209912 AND {month}"
    tests[Form.NUMBERS if patients.kind(name) in NUMERIC else Form.NEITHER] = is_there
    return first_of(((test, _RANKED.index(form) + 1) for form, test in tests.items()), otherwise=0)


def having(known: Mapping[Day, Form], form: Form) -> str:
    return listing(day_text(day) for day, own in known.items() if own == form)


def form_problem(start: str, known: Mapping[Day, Form], on_calendar: bool) -> str | None:
    """`start` opens the sentence, and says whose days these are."""
    if neither := having(known, Form.NEITHER):
        return (
            f"{start} needs dates or numbers, and {neither} holds neither. Name the column with "
            "the day, which is blank where there is none, and list any word for that in `na`. "
            "Dates such as 01/02/13 need `date_order` and `first_year`."
        )
    if months := having(known, Form.MONTHS):
        return (
            f"{start} has {Form.MONTHS.value} in {months}, which read as a year and a month, and "
            "cannot be subtracted. Export them as dates, such as 2013-12-15."
        )
    if (numbers := having(known, Form.NUMBERS)) and on_calendar:
        dates = having(known, Form.DATES) or "those of `since`"
        return (
            f"{start} mixes dates ({dates}) with numbers ({numbers}). Give "
            "all as dates, such as 2022-12-31, or all as numbers on one axis. If a number such as "
            "0 stands for no date, list it in `na`. One such as 44926 is a spreadsheet's count of "
            "days: format that column as dates."
        )
    return None


def point(day: Day, patients: Patients, on_calendar: bool) -> str:
    """SQL for a day, as a date or as a number."""
    if not isinstance(day, str):
        return f"DATE '{day.isoformat()}'" if isinstance(day, date) else double(day)
    if on_calendar:
        return patients.days[day]
    return f"CAST({patients.value(day) if patients.kind(day) in NUMERIC else 'NULL'} AS DOUBLE)"


def first_number(days: Sequence[Day], patients: Patients, on_calendar: bool) -> str:
    """SQL for the first of these days as a number, or null if all are blank."""
    if not days:
        return "CAST(NULL AS DOUBLE)"
    first = least([point(day, patients, on_calendar) for day in days])
    return day_number(first) if on_calendar else first


def least(values: Sequence[str]) -> str:
    return f"least({', '.join(values)})" if len(values) > 1 else values[0]


def unreadable(names: Collection[str], patients: Patients, on_calendar: bool) -> Iterator[Fault]:
    for name in names:
        value, kind, day = patients.value(name), patients.kind(name), patients.days[name]
        if on_calendar:
            yield Fault(
                f"{is_filled(value, kind)} AND {day} IS NULL", partial(_no_date, name), True
            )
            yield Fault(f"NOT ({day} {IN_CALENDAR})", partial(_beyond_the_calendar, name), True)
        elif kind != "void":
            wrong = f"{value} {_LIKE_A_DATE}" if kind in NUMERIC else is_filled(value, kind)
            yield Fault(wrong, partial(_no_number, name), True)


def _no_date(name: str, scan: Scan, rows: str) -> str:
    if scan.source.patients.kind(name) not in NUMERIC:
        place = scan.source.locate(name, lambda value: not written_date(value))
        return (
            f"Column '{name}' holds no clear date in {rows}{place}, but a word such as infinity, a "
            "time of day or a slip. Correct it, or list it in `na` if it means missing. Dates such "
            "as 01/02/13 need `date_order` and `first_year`."
        )
    start = f"Column '{name}' holds a number that is no date in {rows}"
    fix = "Export dates as 2013-12-31, and list a number that stands for none in `na`."
    if scan.layout.analysis.treated_on:
        return f"{start}, and the study's other days are dates. {fix}"
    return (
        f"{start}, and `since` needs two dates. {fix} Or give the length of the follow-up as "
        "`time`, with no `since`; `since: null` takes back that of `follow_up`."
    )


def _beyond_the_calendar(name: str, scan: Scan, rows: str) -> str:
    return beyond_the_calendar_message(name)


def _no_number(name: str, scan: Scan, rows: str) -> str:
    return (
        f"Column '{name}' holds a date or text in {rows}, in a follow-up whose other days are "
        "numbers. Give all as dates, such as 2022-12-31, or all as numbers on one axis. If a "
        "number such as 0 stands for no date, list it in `na`."
    )
