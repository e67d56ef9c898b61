"""Risk sets: a row's day of treatment and its span of eligibility, as numbers on one axis."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from dem_spark.engine.sql import double
from dem_spark.errors import raise_problems
from dem_spark.matching import days
from dem_spark.matching.faults import Fault
from dem_spark.study import limits
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.times import Day

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.reading.source import Patients

# Our columns for them, which have the names of the settings. Null is never, or an open limit.
DAYS = ("treated_on", "eligible_from", "eligible_until")


def on_one_axis(patients: Patients, study: Study) -> Study:
    """The study, which now knows whether its days are dates or numbers."""
    analysis = study.analysis
    everything = (*analysis.matching_days, *(day for o in analysis.outcomes for day in o.days))
    known = days.forms(everything, patients)
    on_calendar = days.Form.DATES in known.values()
    raise_problems(list(filter(None, [days.form_problem("The study", known, on_calendar)])))
    outcomes = tuple(outcome.on_axis(on_calendar) for outcome in analysis.outcomes)
    return study.changed(on_calendar=on_calendar, outcomes=outcomes)


def as_given(patients: Patients, analysis: Analysis) -> dict[str, str]:
    def first(*some: Day | None) -> str:
        known = [day for day in some if day is not None]
        return days.first_number(known, patients, analysis.on_calendar)

    given = first(analysis.treated_on), first(analysis.eligible_from)
    return dict(zip(DAYS, (*given, first(*analysis.eligible_until)), strict=True))


def faults(patients: Patients, analysis: Analysis) -> Iterator[Fault]:
    yield from days.unreadable(analysis.matching_columns, patients, analysis.on_calendar)
    for setting in () if analysis.on_calendar else DAYS:
        yield Fault(f"abs({setting}) > {double(limits.MAGNITUDE)}", partial(_infinite, setting))


def _infinite(setting: str, scan: Scan, rows: str) -> str:
    return (
        f"The day in `{setting}` is infinite in {rows}. Leave a cell blank where there is no such "
        "day, or list the value in `na`."
    )
