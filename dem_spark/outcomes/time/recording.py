"""Whether a column of days was recorded for everyone, and to the end of the follow-up.

A blank cell means that nothing happened, so a gap in the records looks like good health. The scan
keeps which groups have a day in each column, and its last day. The patients are read again
only behind a sign.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from dem_spark.checks import follow_up as catalog
from dem_spark.checks.catalog import NO_VALUE
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import double, is_filled
from dem_spark.matching.periods import day_number
from dem_spark.outcomes.time import axis, misfits
from dem_spark.study.definition import Analysis
from dem_spark.study.layout import CENSORED, Sign
from dem_spark.study.limits import EVENTS_BEYOND_CHANCE
from dem_spark.study.periods import day_of, number_of
from dem_spark.study.times import Day, columns_among
from dem_spark.study.values import ARMS

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.outcomes.time.base import FollowUpOutcome
    from dem_spark.reading.source import Patients

_FAR = number_of(date(2090, 1, 1))  # From here on, a day is a placeholder.
_SHORTEST_GAP, _LONGEST_GAP = 120, 365  # in days
_NEARLY_ALL = 0.98
_BITS = 50  # of one sign, so that it stays exact as a double


def signs(outcome: FollowUpOutcome, patients: Patients, analysis: Analysis) -> dict[str, Sign]:
    """Each sign slows the scan, so outcomes share those of the columns that they share."""
    if not _may_be_blank(outcome):
        return {}
    bits = defaultdict(list)
    for name in analysis.dates:
        filled = is_filled(patients.value(name), patients.kind(name))
        for arm in ARMS:
            sign, bit = _bit(analysis, name, arm)
            bits[sign].append(f"IF(is_{arm} AND {filled}, {bit}L, 0L)")
    wanted = {sign: Sign("bit_or", " | ".join(terms)) for sign, terms in bits.items()}
    for name in _watched_to_the_end(outcome):
        day = f"CAST({_number(outcome, patients, name)} AS INT)"
        wanted[f"{patients.column(name)}_last"] = Sign("max", day)
    return wanted


def suspicions(outcome: FollowUpOutcome, scan: Scan) -> Iterator[Diagnostic]:
    if scan.kept.empty:
        return
    for name in _may_be_blank(outcome):
        lacking = [arm for arm in ARMS if not _has_any(scan, name, arm)]
        if len(lacking) == len(ARMS):
            result = "nobody has that event" if name in outcome.event_days else "it censors nobody"
            yield NO_VALUE(name, who="patient", result=result)
        elif name in outcome.event_days and is_first_with(outcome, name, scan):
            yield from _of_blanks(outcome, scan, name, next(iter(lacking), None))
            if outcome.on_calendar:
                yield from _early_end(outcome, scan, name)


def _may_be_blank(outcome: FollowUpOutcome) -> tuple[str, ...]:
    return (*outcome.event_days, *columns_among(outcome.until))


def is_first_with(outcome: FollowUpOutcome, name: str, scan: Scan) -> bool:
    """Outcomes that share a column and their limits would only repeat each other."""
    alike = (
        other.name
        for other in scan.layout.outcomes
        if isinstance(other, type(outcome))
        and name in other.event_days
        and (other.since, other.until) == (outcome.since, outcome.until)
    )
    return next(alike) == outcome.name


def _closing_days(outcome: FollowUpOutcome) -> list[int]:
    return [number_of(day) for day in outcome.until if isinstance(day, date)]


def _watched_to_the_end(outcome: FollowUpOutcome) -> tuple[str, ...]:
    """Without a closing day, the columns of `until` tell when the follow-up ends."""
    if not (outcome.on_calendar and outcome.event_days):
        return ()
    return outcome.event_days if _closing_days(outcome) else _may_be_blank(outcome)


def _bit(analysis: Analysis, name: str, arm: str) -> tuple[str, int]:
    """The sign, and the bit in it, which says that a group has a day in the column."""
    sign, place = divmod(analysis.dates.index(name) * len(ARMS) + ARMS.index(arm), _BITS)
    return f"filled{sign}", 1 << place


def _has_any(scan: Scan, name: str, arm: str) -> bool:
    sign, bit = _bit(scan.layout.analysis, name, arm)
    return any(int(bits) & bit for bits in scan.kept[sign])


def _number(outcome: FollowUpOutcome, patients: Patients, day: Day) -> str:
    point = axis.point(outcome, patients, day)
    return day_number(point) if outcome.on_calendar else point


def _last_day(scan: Scan, name: str) -> float:
    return float(max(scan.kept[f"{scan.source.patients.column(name)}_last"].dropna(), default=-inf))


def _counts(scan: Scan, **conditions: str) -> dict[str, int]:
    """The cohort's patients who meet each condition."""
    keys = {f"meets_{name}": f"coalesce({sql}, false)" for name, sql in conditions.items()}
    table = scan.patients_by(keys, "status = 0")
    return {name: int(table.patients[table[f"meets_{name}"]].sum()) for name in conditions}


def _of_blanks(
    outcome: FollowUpOutcome, scan: Scan, name: str, lacking: str | None
) -> Iterator[Diagnostic]:
    ends = misfits.by_group_and_end(scan.leaving(outcome.name))
    sizes = ends.sum(axis=1)
    has_placeholder = outcome.on_calendar and _last_day(scan, name) >= _FAR
    few_censored = (sizes >= EVENTS_BEYOND_CHANCE) & (ends[:, CENSORED] < 0.1 * sizes)
    if outcome.from_the_match:  # The never treated may be just those who had the event first.
        few_censored &= ends[:, CENSORED].sum() < 0.1 * sizes.sum()
    if not (lacking or has_placeholder or few_censored.any()):
        return
    day = _number(outcome, scan.source.patients, name)
    counts = _counts(scan, **{arm: f"is_{arm} AND {day} IS NOT NULL" for arm in ARMS})
    filled = np.array([counts[arm] for arm in ARMS], float)
    if lacking:
        size = sizes[ARMS.index(lacking)]
        if filled.sum() * size >= EVENTS_BEYOND_CHANCE * (sizes.sum() - size):
            yield catalog.BLANK_IN_A_GROUP(name, group=lacking)
    elif has_placeholder:
        if (filled < sizes).any():
            yield catalog.PLACEHOLDERS_AND_BLANKS(name)
    elif (few_censored & (filled >= _NEARLY_ALL * sizes)).any():
        yield catalog.NEVER_BLANK(name)


def _early_end(outcome: FollowUpOutcome, scan: Scan, name: str) -> Iterator[Diagnostic]:
    """Whether the events stop at once, while most patients are followed on."""
    last, fixed = _last_day(scan, name), _closing_days(outcome)
    own = (_last_day(scan, column) for column in columns_among(outcome.until))
    gap = min((min(fixed) if fixed else max(own, default=last)) - last, _LONGEST_GAP)
    if gap < _SHORTEST_GAP or not outcome.since:
        return
    day, start = (_number(outcome, scan.source.patients, d) for d in (name, outcome.since))
    end = f"{start} + {outcome.given_time}"
    counts = _counts(
        scan,
        # Events soon after the start may well cease when the last patient has been treated.
        recent=f"{day} > {double(last - gap)} AND {day} > {start} + {double(gap)}",
        before=f"{start} <= {double(last)} AND {end} >= {double(last)}",
        after=f"{start} <= {double(last)} AND {end} >= {double(last + gap)}",
    )
    if counts["recent"] * counts["after"] >= EVENTS_BEYOND_CHANCE * max(counts["before"], 1):
        yield catalog.RECORDS_END_EARLY(name, month=f"{day_of(last):%Y-%m}")
