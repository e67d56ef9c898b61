"""The days of a follow-up are all dates, or all numbers. Either way they become times."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from enum import Enum
from typing import TYPE_CHECKING

from dem_spark.engine.sql import double, first_of
from dem_spark.outcomes.named_values import is_filled
from dem_spark.reading.where.terms import DATES
from dem_spark.study.layout import NUMERIC
from dem_spark.study.times import DAYS, Day, day_text
from dem_spark.study.words import listing

if TYPE_CHECKING:
    from dem_spark.outcomes.time.base import FollowUpOutcome
    from dem_spark.reading.source import Patients, Source

_PEEK = 1000


class Form(Enum):
    DATES = "dates"
    NUMBERS = "numbers"
    MONTHS = "numbers such as 201312"
    NEITHER = "neither"


# Of the forms that a column's values have, the last counts.
_RANKED = (Form.MONTHS, Form.NUMBERS, Form.NEITHER, Form.DATES)


def forms(outcome: FollowUpOutcome, source: Source) -> dict[Day, Form]:
    """Of each of its days that shows one. The scan then holds every row to it."""
    patients, known = source.patients, dict[Day, Form]()
    for day in (outcome.since, *outcome.until):
        if isinstance(day, (date, float)):
            known[day] = Form.DATES if isinstance(day, date) else Form.NUMBERS
    unclear = []
    for name in outcome.dates:
        if patients.kind(name) in DATES:
            known[name] = Form.DATES
        elif patients.kind(name) in ("text", *NUMERIC):
            unclear.append(name)
        elif patients.kind(name) != "void":
            known[name] = Form.NEITHER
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


def problems(
    outcome: FollowUpOutcome, known: Mapping[Day, Form], on_calendar: bool
) -> Iterator[str]:
    def having(form: Form) -> str:
        return listing(day_text(day) for day, own in known.items() if own == form)

    start = f"The follow-up of '{outcome.name}'"
    dates, numbers = having(Form.DATES), having(Form.NUMBERS)
    if neither := having(Form.NEITHER):
        yield (
            f"{start} needs dates or numbers, and {neither} holds neither. Name the column with "
            "the day, which is blank where there is none, and list any word for that in `na`. "
            "Dates such as 01/02/13 need `date_order` and `first_year`."
        )
    elif months := having(Form.MONTHS):
        yield (
            f"{start} has {Form.MONTHS.value} in {months}, which read as a year and a month, and "
            "cannot be subtracted. Export them as dates, such as 2013-12-15."
        )
    elif numbers and on_calendar:
        yield (
            f"{start} mixes dates ({dates or 'those of `since`'}) with numbers ({numbers}). Give "
            "all as dates, such as 2022-12-31, or all as numbers on one axis. If a number such as "
            "0 stands for no date, list it in `na`. One such as 44926 is a spreadsheet's count of "
            "days: format that column as dates."
        )
    elif dates and not outcome.since:
        yield (
            f"{start} has dates ({dates}), but no start. Name the column of the start date in "
            "`since`, in the outcome or in `follow_up`."
        )
    elif on_calendar and outcome.unit not in (None, DAYS):
        yield wrong_unit(outcome)


def wrong_unit(outcome: FollowUpOutcome) -> str:
    return (
        f"The follow-up of '{outcome.name}' comes from dates, which give days, so it takes no "
        "other `unit`. Remove that, and write the unit into each time: at: [1 year, 5 years]."
    )


def unknown_unit(outcome: FollowUpOutcome) -> str:
    return (
        f"The times of '{outcome.name}' are numbers of an unknown unit, so "
        f"{outcome.typed[0].words} has no place among them. Set `unit` to days, months or years."
    )


def point(outcome: FollowUpOutcome, patients: Patients, day: Day) -> str:
    """SQL for a day, as a date or as a number."""
    if not isinstance(day, str):
        return f"DATE '{day.isoformat()}'" if isinstance(day, date) else double(day)
    if outcome.on_calendar:
        return patients.days[day]
    return f"CAST({patients.value(day) if patients.kind(day) in NUMERIC else 'NULL'} AS DOUBLE)"


def earliest(outcome: FollowUpOutcome, patients: Patients, days: Sequence[Day]) -> str:
    """SQL for the time from the start to the first of these days, or null if all are blank."""
    first = least([point(outcome, patients, day) for day in days])
    if not outcome.since:
        return first
    start = point(outcome, patients, outcome.since)
    if outcome.on_calendar:
        return f"CAST(datediff({first}, {start}) AS DOUBLE)"
    return f"({first} - {start})"


def least(values: Sequence[str]) -> str:
    return f"least({', '.join(values)})" if len(values) > 1 else values[0]
