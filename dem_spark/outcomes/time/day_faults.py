"""The days of a follow-up that stop a run, each with its message."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from dem_spark.engine.sql import double
from dem_spark.matching import days
from dem_spark.matching.faults import Fault
from dem_spark.outcomes.time import axis
from dem_spark.study import limits
from dem_spark.study.times import Day, columns_among
from dem_spark.study.words import backticked, listing

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.outcomes.time.base import FollowUpOutcome
    from dem_spark.reading.source import Patients

PLACEHOLDER_FROM = 20  # patients with one and the same day


def unreadable(outcome: FollowUpOutcome, patients: Patients) -> Iterator[Fault]:
    return days.unreadable(outcome.dates, patients, outcome.on_calendar)


def before_the_start(outcome: FollowUpOutcome, patients: Patients) -> Iterator[Fault]:
    if outcome.event_days and not outcome.from_the_match:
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
    counts = scan.common_values(patients.value(name), name, early)
    day = max(counts, key=counts.__getitem__, default=None)
    if day is None or counts[day] < max(PLACEHOLDER_FROM, scan.layout.study.report.min_cell):
        return None
    everyone = scan.patients_by({"early": "true"}, early).patients.sum()
    return day if 2 * counts[day] >= everyone else None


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
        yield Fault(f"NOT (abs({outcome.given_time}) <= {double(limits.MAGNITUDE)})", explain, True)
