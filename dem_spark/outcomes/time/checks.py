"""What the scan looks for in a status and its time: the rows that stop a run, and the signs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import double
from dem_spark.errors import raise_problems
from dem_spark.matching.faults import Fault
from dem_spark.outcomes.named_values import is_filled, not_yes_no, sightings, unseen_values
from dem_spark.outcomes.time import misfits, oddities
from dem_spark.reading.cleaning.dates import beyond_the_calendar_message, written_date
from dem_spark.study import limits
from dem_spark.study.layout import ENDS, LACKING_OUTCOMES, NUMERIC, Sign
from dem_spark.study.words import fold, listing, positions

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.outcomes.time.outcome import TimeOutcome
    from dem_spark.reading.source import Patients

_CALENDAR = "BETWEEN DATE '0001-01-01' AND DATE '9999-12-31'"
_WITHOUT_EVENT = ("alive", "living", "censored", "censor")


def faults(outcome: TimeOutcome, patients: Patients) -> Iterator[Fault]:
    for name in outcome.dates:
        filled, day = is_filled(patients.value(name), patients.kind(name)), patients.days[name]
        yield Fault(f"{filled} AND {day} IS NULL", partial(_no_date, name), True)
        yield Fault(f"NOT ({day} {_CALENDAR})", partial(_beyond_the_calendar, name), True)
    beyond = f"{outcome.given_time} < 0 OR {outcome.given_time} > {double(limits.MAGNITUDE)}"
    yield Fault(beyond, partial(_impossible_time, outcome), even_if_lacking=True)
    if outcome.is_yes_no:
        yield Fault(outcome.invalid, partial(_unknown_status, outcome))


def _no_date(name: str, scan: Scan, rows: str) -> str:
    if scan.source.patients.kind(name) in NUMERIC:
        return (
            f"Column '{name}' holds a number that is no date in {rows}, and `since` needs two "
            "dates. Export dates as 2013-12-31, or give the length of the follow-up as `time`, "
            "with no `since`."
        )
    place = scan.source.locate(name, lambda value: not written_date(value))
    return (
        f"Column '{name}' holds no clear date in {rows}{place}, but a word such as infinity, a "
        "time of day or a slip. Correct it, or list it in `na` if it means missing. Dates such as "
        "01/02/13 need `date_order` and `first_year`."
    )


def _beyond_the_calendar(name: str, scan: Scan, rows: str) -> str:
    return beyond_the_calendar_message(name)


def _impossible_time(outcome: TimeOutcome, scan: Scan, rows: str) -> str:
    if outcome.since:
        return (
            f"The follow-up of '{outcome.name}' ends before it starts in {rows}: '{outcome.time}' "
            f"is earlier than '{outcome.since}'. Check that `time` is the end and `since` the "
            "start, and that no day and month are swapped. Then correct the dates, or leave those "
            "rows out with `where`."
        )
    place = scan.source.locate(outcome.time, lambda value: value.startswith(("-", "inf")))
    return (
        f"The time '{outcome.time}' of '{outcome.name}' is negative or infinite in {rows}{place}. "
        "Correct it, list a code for unknown in `na`, or leave those rows out with `where`."
    )


def _unknown_status(outcome: TimeOutcome, scan: Scan, rows: str) -> str:
    return (
        f"The status '{outcome.name}' {not_yes_no(outcome, scan, rows)} Give both `event` and "
        "`censored`; any other value is then a competing event. A code for unknown belongs in "
        "`na`."
    )


def signs(outcome: TimeOutcome, patients: Patients) -> dict[str, Sign]:
    untimed = {f"{outcome.column}_untimed": Sign("max", f"CAST({_is_untimed(outcome)} AS INT)")}
    return untimed if outcome.is_yes_no else untimed | sightings(outcome, patients)


def _is_untimed(outcome: TimeOutcome) -> str:
    lost = ", ".join(f"{status:d}" for status in LACKING_OUTCOMES)
    return f"status IN ({lost}) AND {outcome.column} IS NOT NULL AND {outcome.given_time} IS NULL"


def suspicions(outcome: TimeOutcome, scan: Scan) -> Iterator[Diagnostic]:
    name, endings = outcome.name, _endings(outcome, scan)
    raise_problems(list(endings.problems()))
    yield from endings.warnings()
    yield from _reversal(outcome, scan)
    events, patients = scan.events(outcome.variable), scan.kept.n_patients.sum()
    lack_status = scan.sizes.status.isin(LACKING_OUTCOMES).any() and not endings.untimed.any()
    if lack_status and patients and events in (0, patients):
        yield (catalog.ALL_END_IN_EVENT if events else catalog.NONE_ENDS_IN_EVENT)(name)
    causes = scan.competing.get(name, {})
    if causes and (unseen := unseen_values(outcome, scan)):
        yield catalog.UNSEEN_STATUS(name, values=scan.nameable(causes), unseen=unseen)
    odd = [cause for cause in causes if oddities.is_odd_cause(cause, outcome.listed)]
    if odd and not positions(name, scan.layout.analysis.verbatim):
        values = {cause: n for cause, n in scan.nameable(causes).items() if cause in odd}
        yield catalog.ODD_COMPETING_EVENT(name, values=values)


def _endings(outcome: TimeOutcome, scan: Scan) -> misfits.Endings:
    leaving, clock = scan.leaving(outcome.name), f"'{outcome.time}'"
    untimed = leaving[:0]
    if scan.sizes[f"{outcome.column}_untimed"].max():
        days = scan.source.patients.days
        keys = {days[name] + "_lacking": f"{days[name]} IS NULL" for name in outcome.dates}
        keys["ending"] = f"{outcome.column} + IF(is_treated, 0, {len(ENDS)})"
        untimed = scan.patients_by(keys, _is_untimed(outcome))
        blank = (f"'{name}'" for name in outcome.dates if untimed[days[name] + "_lacking"].any())
        clock = " or ".join(blank) or clock
    elif outcome.since:
        clock = f"the days from '{outcome.since}' to {clock}"
    tables = leaving, leaving[leaving.time == 0], untimed
    return misfits.Endings(outcome.name, clock, *map(misfits.by_group_and_end, tables))


def _reversal(outcome: TimeOutcome, scan: Scan) -> Iterator[Diagnostic]:
    """Settings that name the event settle it, unless the value itself speaks against them."""
    name = outcome.name
    if outcome.listed:
        unlikely = [word for word in outcome.event if fold(word) in _WITHOUT_EVENT]
        if unlikely and not positions(name, scan.layout.analysis.verbatim):
            yield catalog.EVENT_LIKE_CENSORING(name, event=listing(unlikely))
    elif any(map(misfits.speaks_of_censoring, (name, scan.source.titles.get(name, "")))):
        yield catalog.STATUS_LIKE_CENSORING(name, sign="its name speaks of those without one")
    elif misfits.ends_in_events(scan.leaving(name)):
        sign = "then next to none of those who are followed longest are censored"
        yield catalog.STATUS_LIKE_CENSORING(name, sign=sign)
