"""The days of a follow-up are all dates, or all numbers. Either way they become times."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from enum import Enum
from typing import TYPE_CHECKING

from dem_spark.engine.sql import double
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
    NEITHER = "neither"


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
        f"max(IF({patients.days[name]} IS NOT NULL, 2, IF({test}, 1, 0)))"
        for name, test in zip(names, filled, strict=True)
    )
    (seen,) = rows.selectExpr(*(f"{sql} AS seen{i}" for i, sql in enumerate(levels))).collect()
    other = {
        name: Form.NUMBERS if patients.kind(name) in NUMERIC else Form.NEITHER for name in names
    }
    found = zip(names, seen, strict=True)
    return {name: Form.DATES if level == 2 else other[name] for name, level in found if level}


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
    elif numbers and on_calendar:
        yield (
            f"{start} mixes dates ({dates or 'those of `since`'}) with numbers ({numbers}). Give "
            "all as dates, such as 2022-12-31, or all as numbers on one axis. If a number such as "
            "0 stands for no date, list it in `na`."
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


def earliest(outcome: FollowUpOutcome, patients: Patients, days: Sequence[Day]) -> str:
    """SQL for the time from the start to the first of these days, or null if all are blank."""

    def value(day: Day) -> str:
        if isinstance(day, str):
            number = (
                f"CAST({patients.value(day)} AS DOUBLE)" if _has_numbers(patients, day) else None
            )
            return patients.days[day] if outcome.on_calendar else number or "CAST(NULL AS DOUBLE)"
        return f"DATE '{day.isoformat()}'" if isinstance(day, date) else double(day)

    first = least(list(map(value, days)))
    if not outcome.since:
        return first
    if outcome.on_calendar:
        return f"CAST(datediff({first}, {value(outcome.since)}) AS DOUBLE)"
    return f"({first} - {value(outcome.since)})"


def _has_numbers(patients: Patients, name: str) -> bool:
    return patients.kind(name) in NUMERIC


def least(values: Sequence[str]) -> str:
    return f"least({', '.join(values)})" if len(values) > 1 else values[0]
