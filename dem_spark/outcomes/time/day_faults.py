"""The days of a follow-up that stop a run, each with its message."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from dem_spark.engine.sql import double
from dem_spark.matching.faults import Fault
from dem_spark.matching.periods import IN_CALENDAR
from dem_spark.outcomes.named_values import is_filled
from dem_spark.outcomes.time import axis
from dem_spark.reading.cleaning.dates import beyond_the_calendar_message, written_date
from dem_spark.study import limits
from dem_spark.study.layout import NUMERIC
from dem_spark.study.times import Day, columns_among
from dem_spark.study.words import backticked, listing

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.outcomes.time.base import FollowUpOutcome
    from dem_spark.reading.source import Patients

_LIKE_A_DATE = "BETWEEN 19000101 AND 20991231"
PLACEHOLDER_FROM = 20  # patients with one and the same day


def unreadable(outcome: FollowUpOutcome, patients: Patients) -> Iterator[Fault]:
    for name in outcome.dates:
        value, kind, day = patients.value(name), patients.kind(name), patients.days[name]
        if outcome.on_calendar:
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
    return (
        f"Column '{name}' holds a number that is no date in {rows}, and `since` needs two dates. "
        "Export dates as 2013-12-31, and list a number that stands for none in `na`. Or give the "
        "length of the follow-up as `time`, with no `since`; `since: null` takes back that of "
        "`follow_up`."
    )


def _beyond_the_calendar(name: str, scan: Scan, rows: str) -> str:
    return beyond_the_calendar_message(name)


def _no_number(name: str, scan: Scan, rows: str) -> str:
    return (
        f"Column '{name}' holds a date or text in {rows}, in a follow-up whose other days are "
        "numbers. Give all as dates, such as 2022-12-31, or all as numbers on one axis. If a "
        "number such as 0 stands for no date, list it in `na`."
    )


def before_the_start(outcome: FollowUpOutcome, patients: Patients) -> Iterator[Fault]:
    if outcome.event_days:
        condition = f"{axis.earliest(outcome, patients, outcome.event_days)} < 0"
        yield Fault(condition, partial(_too_early, outcome), even_if_lacking=True)


def _too_early(outcome: FollowUpOutcome, scan: Scan, rows: str) -> str:
    patients, names = scan.source.patients, outcome.event_days
    start = _in_where(outcome.since or 0.0)
    early = {
        f"early{i}": f"{axis.earliest(outcome, patients, [n])} < 0" for i, n in enumerate(names)
    }
    seen = scan.patients_by(
        {key: f"coalesce({sql}, false)" for key, sql in early.items()}, "chosen"
    )
    found = [name for name, key in zip(names, early, strict=True) if seen[key].any()]
    problem = (
        f"In {rows}, {listing(found)} lies before the start of the follow-up of '{outcome.name}' "
        f"({start})."
    )
    for name in found:
        if placeholder := early_placeholder(outcome, scan, name, "chosen"):
            return (
                f"{problem} Most of those in '{name}' have {placeholder}. If that stands for no "
                "event, list it in `na`. Leaving them out with `where` would keep only the cases."
            )
    # An event on the day of the start is no earlier one, whatever the time of day.
    kinds = {patients.kind(name) for name in columns_among((outcome.since,))}
    day = f"to_date({start})" if kinds & {"time", "instant", "text"} else start
    tests = [f"{name} IS NULL OR {name} >= {day}" for name in map(_in_where, found)]
    condition = tests[0] if len(tests) == 1 else " AND ".join(f"({test})" for test in tests)
    return (
        f"{problem} If a date there stands for none, list it in `na`. To leave out patients with "
        f"an earlier event, add to `where`: {condition}"
    )


def early_placeholder(outcome: FollowUpOutcome, scan: Scan, name: str, among: str) -> str | None:
    """The day of most who lie before the start, if so many have it that it is nobody's record."""
    patients = scan.source.patients
    early = f"{among} AND {axis.earliest(outcome, patients, [name])} < 0"
    days = scan.common_values(patients.value(name), name, early)
    day = max(days, key=days.__getitem__, default=None)
    if day is None or days[day] < max(PLACEHOLDER_FROM, scan.layout.study.report.min_cell):
        return None
    everyone = scan.patients_by({"early": "true"}, early).patients.sum()
    return day if 2 * days[day] >= everyone else None


def _in_where(day: Day) -> str:
    if isinstance(day, str):
        return day if re.fullmatch(r"[a-z]\w*", day, re.ASCII | re.IGNORECASE) else backticked(day)
    return f"{day:g}" if isinstance(day, float) else f"'{day}'"


def too_long(outcome: FollowUpOutcome) -> Iterator[Fault]:
    def explain(scan: Scan, rows: str) -> str:
        return (
            f"The follow-up of '{outcome.name}' is infinite in {rows}. Leave a cell blank where "
            "there is no such day, or list the value in `na`."
        )

    if not outcome.on_calendar:
        yield Fault(f"NOT ({outcome.given_time} <= {double(limits.MAGNITUDE)})", explain, True)
