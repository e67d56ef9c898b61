"""What the scan looks for in a status and its time: the rows that stop a run, and the signs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from dem_spark.checks import catalog, risk_sets
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import double
from dem_spark.errors import raise_problems
from dem_spark.matching.faults import Fault
from dem_spark.outcomes.named_values import not_yes_no, sightings, unseen_values
from dem_spark.outcomes.time import (
    day_checks,
    day_faults,
    immortal,
    misfits,
    oddities,
    parts,
    recording,
)
from dem_spark.study import limits
from dem_spark.study.definition import Analysis
from dem_spark.study.layout import CENSORED, ENDS, EVENT, Sign
from dem_spark.study.words import fold, listing, positions

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.outcomes.time.outcome import TimeOutcome
    from dem_spark.reading.source import Patients

_WITHOUT_EVENT = ("alive", "living", "censored", "censor")


def faults(outcome: TimeOutcome, patients: Patients) -> Iterator[Fault]:
    yield from day_faults.unreadable(outcome, patients)
    if outcome.from_the_match:
        yield from day_faults.too_long(outcome)
    else:
        beyond = f"{outcome.given_end} < 0 OR {outcome.given_end} > {double(limits.MAGNITUDE)}"
        yield Fault(beyond, partial(_impossible_time, outcome), even_if_lacking=True)
    yield from day_faults.before_the_start(outcome, patients)
    if outcome.is_yes_no:
        yield Fault(outcome.invalid, partial(_unknown_status, outcome))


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
        f"The status '{outcome.value_column}' {not_yes_no(outcome, scan, rows)} Give both "
        "`event` and `censored`; any other value is then a competing event. A code for unknown "
        "belongs in `na`."
    )


def signs(outcome: TimeOutcome, patients: Patients, analysis: Analysis) -> dict[str, Sign]:
    wanted = recording.signs(outcome, patients, analysis)
    wanted |= immortal.signs(outcome, patients, analysis)
    return wanted if outcome.is_yes_no else wanted | sightings(outcome, patients)


def suspicions(outcome: TimeOutcome, scan: Scan) -> Iterator[Diagnostic]:
    name, endings = outcome.name, _endings(outcome, scan)
    raise_problems(list(endings.problems()))
    warnings = list(endings.warnings(parts.ends_that_a_subgroup_lacks(scan.leaving(name))))
    for end, check in ((CENSORED, catalog.CENSORED_AT_ZERO), (EVENT, catalog.EVENTS_AT_ZERO)):
        if misfits.piles_up_at_zero(scan.leaving(name), end):
            warnings.append(check(name, columns=_clock(outcome)))
    if outcome.from_the_match and misfits.treated_end_earlier(scan.leaving(name)):
        warnings.append(risk_sets.TIME_SINCE_TREATMENT(outcome.time))
    yield from warnings
    yield from recording.suspicions(outcome, scan)
    yield from immortal.suspicions(outcome, scan)
    yield from _reversal(outcome, scan, by_its_times=not warnings)
    causes = scan.competing.get(name, {})
    if causes and (unseen := unseen_values(outcome, scan)):
        yield catalog.UNSEEN_STATUS(name, values=scan.nameable(causes), unseen=unseen)
    odd = [cause for cause in causes if oddities.is_odd_cause(cause, outcome.listed, causes)]
    if odd and not positions(outcome.value_column, scan.layout.analysis.verbatim):
        values = {cause: n for cause, n in scan.nameable(causes).items() if cause in odd}
        yield catalog.ODD_COMPETING_EVENT(name, values=values)


def _clock(outcome: TimeOutcome) -> str:
    start = f"the days from '{outcome.since}' to " if outcome.since else ""
    return f"{start}'{outcome.time}'"


def _endings(outcome: TimeOutcome, scan: Scan) -> misfits.Endings:
    leaving, clock = scan.leaving(outcome.name), _clock(outcome)
    untimed = unstated = leaving[:0]
    if day_checks.has_lost(scan):
        lacks = {
            name: f"lacks{i}" for i, name in enumerate(outcome.needed[1:] if outcome.since else ())
        }
        keys = {key: f"{scan.source.patients.days[name]} IS NULL" for name, key in lacks.items()}
        keys["has_status"] = f"{outcome.column} IS NOT NULL"
        keys["ending"] = f"coalesce({outcome.column}, 0) + IF(is_treated, 0, {len(ENDS)})"
        lost = scan.patients_by(keys, day_checks.is_lost(outcome))
        has_status = lost.has_status.astype(bool)
        untimed, unstated = lost[has_status], lost[~has_status]
        clock = " or ".join(f"'{n}'" for n, key in lacks.items() if untimed[key].any()) or clock
    tables = leaving, leaving[leaving.time == 0], untimed, unstated
    timed, at_zero, without_time, without_status = map(misfits.by_group_and_end, tables)
    return misfits.Endings(
        outcome.name, clock, timed, at_zero, without_time, without_status.sum(axis=1)
    )


def _reversal(outcome: TimeOutcome, scan: Scan, by_its_times: bool) -> Iterator[Diagnostic]:
    """Once the settings name the event, the column's name no longer counts."""
    name, column = outcome.name, outcome.value_column
    titles = column, scan.source.titles.get(column, "")
    if not outcome.listed and any(map(misfits.speaks_of_censoring, titles)):
        yield catalog.STATUS_LIKE_CENSORING(column)
    elif positions(column, scan.layout.analysis.verbatim):
        return
    elif unlikely := [word for word in outcome.event if fold(word) in _WITHOUT_EVENT]:
        yield catalog.EVENT_LIKE_CENSORING(column, event=listing(unlikely))
    elif by_its_times and misfits.ends_in_events(scan.leaving(name)):
        yield catalog.ENDS_IN_EVENTS(column)
    elif by_its_times and parts.is_coded_apart(scan.leaving(name)):
        yield catalog.STATUS_CODED_APART(column)
