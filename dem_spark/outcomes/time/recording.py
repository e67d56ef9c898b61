"""Whether a column of days was recorded for everyone, and to the end of the follow-up.

A blank cell means that nothing happened, so a gap in the records looks like good health. The scan
keeps each column's last day in each group. The patients are read again only behind a sign.
"""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date
from typing import TYPE_CHECKING

import pandas as pd

from dem_spark.checks import follow_up as catalog
from dem_spark.checks.catalog import NO_VALUE
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import double
from dem_spark.matching.periods import day_number
from dem_spark.outcomes.time import axis, misfits
from dem_spark.study.layout import CENSORED, Sign
from dem_spark.study.limits import EVENTS_BEYOND_CHANCE
from dem_spark.study.periods import DAY_ZERO
from dem_spark.study.times import Day, columns_among
from dem_spark.study.values import ARMS

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.outcomes.time.base import FollowUpOutcome
    from dem_spark.reading.source import Patients

_FAR = (date(2090, 1, 1) - DAY_ZERO).days  # From here on, a day is a placeholder.
_SHORTEST_GAP, _LONGEST_GAP = 90, 365  # in days


def signs(outcome: FollowUpOutcome, patients: Patients) -> dict[str, Sign]:
    """Outcomes that share a column share its signs."""
    return {
        _sign(patients, name, arm): Sign(
            "max", f"IF(status = 0 AND is_{arm}, {_number(outcome, patients, name)}, NULL)"
        )
        for name in _may_be_blank(outcome)
        for arm in ARMS
    }


def suspicions(outcome: FollowUpOutcome, scan: Scan) -> Iterator[Diagnostic]:
    if scan.kept.empty:
        return
    for name in _may_be_blank(outcome):
        last = _last_days(scan, name)
        if not last:
            result = "nobody has that event" if name in outcome.event_days else "it censors nobody"
            yield NO_VALUE(name, who="patient", result=result)
        elif name in outcome.event_days and _is_first_with(outcome, name, scan):
            yield from _of_blanks(outcome, scan, name, last)
            if outcome.on_calendar:
                yield from _early_end(outcome, scan, name, max(last.values()))


def _may_be_blank(outcome: FollowUpOutcome) -> tuple[str, ...]:
    return (*outcome.event_days, *columns_among(outcome.until))


def _is_first_with(outcome: FollowUpOutcome, name: str, scan: Scan) -> bool:
    """Outcomes that share a column and their limits would only repeat each other."""
    alike = (
        other.name
        for other in scan.layout.outcomes
        if isinstance(other, type(outcome))
        and name in other.event_days
        and (other.since, other.until) == (outcome.since, outcome.until)
    )
    return next(alike) == outcome.name


def _sign(patients: Patients, name: str, arm: str) -> str:
    return f"{patients.column(name)}_last_{arm}"


def _number(outcome: FollowUpOutcome, patients: Patients, day: Day) -> str:
    point = axis.point(outcome, patients, day)
    return day_number(point) if outcome.on_calendar else point


def _last_days(scan: Scan, name: str) -> dict[str, float]:
    """Of each group that has a day in the column."""
    last = {arm: scan.kept[_sign(scan.source.patients, name, arm)].dropna().max() for arm in ARMS}
    return {arm: float(day) for arm, day in last.items() if pd.notna(day)}


def _counts(scan: Scan, **conditions: str) -> dict[str, int]:
    """The cohort's patients who meet each condition."""
    keys = {f"meets_{name}": f"coalesce({sql}, false)" for name, sql in conditions.items()}
    table = scan.patients_by(keys, "status = 0")
    return {name: int(table.patients[table[f"meets_{name}"]].sum()) for name in conditions}


def _of_blanks(
    outcome: FollowUpOutcome, scan: Scan, name: str, last: dict[str, float]
) -> Iterator[Diagnostic]:
    ends = misfits.by_group_and_end(scan.leaving(outcome.name))
    sizes, everyone = dict(zip(ARMS, ends.sum(axis=1), strict=True)), ends.sum()
    lacking = next((arm for arm in ARMS if arm not in last), None)
    has_placeholder = outcome.on_calendar and max(last.values()) >= _FAR
    few_censored = everyone >= EVENTS_BEYOND_CHANCE and ends[:, CENSORED].sum() < 0.1 * everyone
    if not (lacking or has_placeholder or few_censored):
        return
    day = _number(outcome, scan.source.patients, name)
    filled = _counts(scan, filled=f"{day} IS NOT NULL")["filled"]
    if lacking and filled * sizes[lacking] >= EVENTS_BEYOND_CHANCE * (everyone - sizes[lacking]):
        yield catalog.BLANK_IN_A_GROUP(name, group=lacking)
    elif has_placeholder and filled < everyone:
        yield catalog.PLACEHOLDERS_AND_BLANKS(name)
    elif few_censored and filled == everyone and not has_placeholder:
        yield catalog.NEVER_BLANK(name)


def _early_end(
    outcome: FollowUpOutcome, scan: Scan, name: str, last: float
) -> Iterator[Diagnostic]:
    """Whether the events stop at once, while most patients are followed on."""
    fixed = [(day - DAY_ZERO).days for day in outcome.until if isinstance(day, date)]
    own = (d for column in columns_among(outcome.until) for d in _last_days(scan, column).values())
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
        yield catalog.RECORDS_END_EARLY(name)
