"""What the scan looks for in the days of a follow-up: the rows that stop a run, and the signs."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from dem_spark.checks import follow_up as catalog
from dem_spark.checks.diagnostic import Count, Diagnostic
from dem_spark.engine.sql import double, first_of
from dem_spark.errors import raise_problems
from dem_spark.matching.faults import Fault
from dem_spark.outcomes.named_values import is_filled
from dem_spark.outcomes.time import axis, misfits, recording
from dem_spark.reading.cleaning.dates import beyond_the_calendar_message, written_date
from dem_spark.reading.where.syntax import parse_all
from dem_spark.stats.shapes import Array
from dem_spark.study import limits
from dem_spark.study.definition import Analysis
from dem_spark.study.layout import (
    CENSORED,
    COMPETING,
    ENDS,
    EVENT,
    LACKING_OUTCOMES,
    NUMERIC,
    Sign,
    Status,
)
from dem_spark.study.times import Day, columns_among
from dem_spark.study.words import backticked, counted, listing, positions

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.outcomes.time.base import FollowUpOutcome
    from dem_spark.outcomes.time.dated import DatedOutcome
    from dem_spark.reading.source import Patients

_CALENDAR = "BETWEEN DATE '0001-01-01' AND DATE '9999-12-31'"
_LIKE_A_DATE = "BETWEEN 19000101 AND 20991231"
_SEVERAL, _MANY = 5, 10
_WATCHED_AT_MOST = 5  # of the other outcomes' columns
# What a row says of another outcome's day. The greatest of all rows counts.
_AT_RISK_AFTER, _EVENT_AFTER = 1, 2


def unreadable(outcome: FollowUpOutcome, patients: Patients) -> Iterator[Fault]:
    for name in outcome.dates:
        value, kind, day = patients.value(name), patients.kind(name), patients.days[name]
        if outcome.on_calendar:
            yield Fault(
                f"{is_filled(value, kind)} AND {day} IS NULL", partial(_no_date, name), True
            )
            yield Fault(f"NOT ({day} {_CALENDAR})", partial(_beyond_the_calendar, name), True)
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


def before_the_start(
    outcome: FollowUpOutcome, patients: Patients, names: Sequence[str]
) -> Iterator[Fault]:
    if names:
        condition = f"{axis.earliest(outcome, patients, names)} < 0"
        yield Fault(condition, partial(_too_early, outcome, names), even_if_lacking=True)


def _too_early(outcome: FollowUpOutcome, names: Sequence[str], scan: Scan, rows: str) -> str:
    patients, start = scan.source.patients, _in_where(outcome.since or 0.0)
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
        if placeholder := _early_placeholder(outcome, scan, name, "chosen"):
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


def _early_placeholder(outcome: FollowUpOutcome, scan: Scan, name: str, among: str) -> str | None:
    """The day of most who lie before the start, if so many have it that it is nobody's record."""
    patients = scan.source.patients
    early = f"{among} AND {axis.earliest(outcome, patients, [name])} < 0"
    days = scan.common_values(patients.value(name), name, early)
    day = max(days, key=days.__getitem__, default=None)
    if day is None or days[day] < max(2 * _MANY, scan.layout.study.report.min_cell):
        return None
    everyone = scan.patients_by({"early": "true"}, early).patients.sum()
    return day if 2 * days[day] >= everyone else None


def _placeholders_left_out(outcome: DatedOutcome, scan: Scan) -> Iterator[Diagnostic]:
    """A `where` against earlier events also takes those whose 1900-01-01 stands for none."""
    named = parse_all(scan.layout.study.input.where).names
    if scan.sizes.n_patients[scan.sizes.status == Status.OUTSIDE_WHERE].sum() < 2 * _MANY:
        return
    for name in (name for name in outcome.event_days if positions(name, named)):
        is_first = recording.is_first_with(outcome, name, scan)
        if is_first and _early_placeholder(outcome, scan, name, "NOT chosen"):
            yield catalog.PLACEHOLDERS_LEFT_OUT(name)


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


def is_lost(outcome: FollowUpOutcome) -> str:
    """True of a row that is left out, and lacks this outcome."""
    statuses = ", ".join(f"{status:d}" for status in LACKING_OUTCOMES)
    return f"status IN ({statuses}) AND ({outcome.lacking})"


def has_lost(scan: Scan) -> bool:
    """Whether any row was left out for lack of an outcome."""
    return bool(scan.sizes.status.isin(LACKING_OUTCOMES).any())


def _ignored(outcome: DatedOutcome, analysis: Analysis) -> dict[str, str]:
    """The other outcomes' events that do not end this one's follow-up, by the name of a sign."""
    others = (o for o in analysis.outcomes if isinstance(o, type(outcome)))
    days = (n for o in others if o.has_dates == outcome.has_dates for n in (*o.date, *o.competing))
    names = [name for name in dict.fromkeys(days) if name not in outcome.dates]
    return {f"{outcome.column}_other{i}": n for i, n in enumerate(names[:_WATCHED_AT_MOST])}


def signs(outcome: DatedOutcome, patients: Patients, analysis: Analysis) -> dict[str, Sign]:
    def count(condition: str) -> Sign:
        return Sign("sum", f"IF(status = 0 AND {condition}, patients, 0L)")

    wanted, event = {}, outcome.given
    if columns := columns_among(outcome.until):
        late = f"{event} > {axis.earliest(outcome, patients, columns)}"
        if fixed := [day for day in outcome.until if day not in columns]:
            late += f" AND {event} <= {axis.earliest(outcome, patients, fixed)}"
        wanted[f"{outcome.column}_late"] = count(late)
    if outcome.competing:
        outrun = f"{event} > {outcome.given_competing} AND {outcome.column} = {COMPETING}"
        wanted[f"{outcome.column}_outrun"] = count(outrun)
    for sign, name in _ignored(outcome, analysis).items():
        other = axis.earliest(outcome, patients, [name])
        cases = [
            (f"{event} > {other}", _EVENT_AFTER),
            (f"{outcome.given_time} > {other}", _AT_RISK_AFTER),
        ]
        wanted[sign] = Sign("max", f"IF(status = 0, {first_of(cases, otherwise=0)}, 0)")
        wanted[f"{sign}_both"] = count(f"{event} <= {other}")
    return wanted


def suspicions(outcome: DatedOutcome, scan: Scan) -> Iterator[Diagnostic]:
    name, leaving = outcome.name, scan.leaving(outcome.name)
    ends = misfits.by_group_and_end(leaving)
    if has_lost(scan):
        yield from _undated(outcome, scan, ends[:, CENSORED], ends.sum(axis=1))
    yield from _placeholders_left_out(outcome, scan)
    if misfits.piles_up_at_zero(leaving, EVENT):
        yield catalog.EVENTS_ON_THE_FIRST_DAY(name, columns=listing(outcome.date))
    if misfits.piles_up_at_zero(leaving, CENSORED):
        yield catalog.CENSORED_ON_THE_FIRST_DAY(name)
    for sign, columns, check in (
        ("late", columns_among(outcome.until), catalog.EVENTS_AFTER_UNTIL),
        ("outrun", outcome.competing, catalog.EVENTS_AFTER_COMPETING),
    ):
        dropped = int(scan.kept[f"{outcome.column}_{sign}"].sum()) if columns else 0
        if dropped >= max(_MANY, 0.1 * (dropped + ends[:, EVENT].sum())):
            yield check(name, columns=listing(columns), patients=Count(dropped, "patient"))
    for sign, column in _ignored(outcome, scan.layout.analysis).items():
        if scan.kept[sign].max() == _AT_RISK_AFTER and scan.kept[f"{sign}_both"].sum() >= _MANY:
            yield catalog.FOLLOWED_PAST_THE_END(name, column=column)


def _undated(
    outcome: DatedOutcome, scan: Scan, censored: Array, sizes: Array
) -> Iterator[Diagnostic]:
    """Those with a start and no other date had no event, so the rest have too many."""
    started = "true"
    if outcome.needed:
        started = f"{axis.earliest(outcome, scan.source.patients, outcome.needed)} IS NOT NULL"
    keys = {"started": started, "ending": f"IF(is_treated, 0, {len(ENDS)})"}
    lost = scan.patients_by(keys, is_lost(outcome))
    if lost.empty:
        return
    undated = misfits.by_group_and_end(lost[lost.started])[:, CENSORED]
    if ((undated >= np.maximum(_SEVERAL, 0.1 * (sizes + undated))) & (undated > censored)).any():
        raise_problems(
            [
                f"In the follow-up of '{outcome.name}', {counted(int(undated.sum()), 'patient')} "
                "have no event and no last day. Without them the risks would be far too high, so "
                "none can be read. Add the end of the study to `until`, such as 2022-12-31, or a "
                "column with everyone's last contact."
            ]
        )
    if undated.any():
        yield catalog.NO_LAST_DAY(outcome.name, patients=Count(int(undated.sum()), "patient"))
