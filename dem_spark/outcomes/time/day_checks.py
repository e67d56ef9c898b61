"""What the scan looks for in the days of a follow-up: the signs of a slip, and their warnings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from dem_spark.checks import follow_up as catalog
from dem_spark.checks.diagnostic import Count, Diagnostic
from dem_spark.engine.sql import first_of
from dem_spark.errors import raise_problems
from dem_spark.outcomes.time import axis, day_faults, misfits, recording
from dem_spark.reading.where.syntax import parse_all
from dem_spark.stats.shapes import Array
from dem_spark.study.definition import Analysis
from dem_spark.study.layout import CENSORED, COMPETING, ENDS, EVENT, LACKING_OUTCOMES, Sign, Status
from dem_spark.study.times import columns_among
from dem_spark.study.words import counted, listing, positions

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.outcomes.time.base import FollowUpOutcome
    from dem_spark.outcomes.time.dated import DatedOutcome
    from dem_spark.reading.source import Patients

_SEVERAL, _MANY = 5, 10
_WATCHED_AT_MOST = 5  # of the other outcomes' columns
# What a row says of another outcome's day. The greatest of all rows counts.
_AT_RISK_AFTER, _EVENT_AFTER = 1, 2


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
    days = (n for o in others if o.has_dates == outcome.has_dates for n in o.event_days)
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


def _placeholders_left_out(outcome: DatedOutcome, scan: Scan) -> Iterator[Diagnostic]:
    """A `where` against earlier events also takes those whose 1900-01-01 stands for none."""
    left_out = scan.sizes.n_patients[scan.sizes.status == Status.OUTSIDE_WHERE].sum()
    if left_out < day_faults.PLACEHOLDER_FROM or outcome.from_the_match:
        return
    named = parse_all(scan.layout.study.input.where).names
    for name in (name for name in outcome.event_days if positions(name, named)):
        is_first = recording.is_first_with(outcome, name, scan)
        if is_first and day_faults.early_placeholder(outcome, scan, name, "NOT chosen"):
            yield catalog.PLACEHOLDERS_LEFT_OUT(name)
