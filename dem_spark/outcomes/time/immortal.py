"""Immortal time: the treated had to stay without the event until a treatment that came later.

It shows in two ways. A column that only the treated have holds a day before which none of them
leaves the follow-up. Or the treated start on days of their own, and the controls all on one.
The patients are read again only behind a sign, and then no more than a sample of each group.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from dem_spark.checks import follow_up as catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import is_filled
from dem_spark.matching.periods import day_number
from dem_spark.matching.unused_days import as_held, places_of, written_days
from dem_spark.outcomes.time import axis, waiting
from dem_spark.outcomes.time.base import FollowUpOutcome
from dem_spark.reading.glances import Glance, may_be_a_day
from dem_spark.reading.where.terms import DATES
from dem_spark.stats.shapes import Array
from dem_spark.study.definition import Analysis
from dem_spark.study.layout import Sign
from dem_spark.study.values import ARMS
from dem_spark.study.words import positions

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.reading.source import Patients

_WATCHED_AT_MOST = 4  # of the described columns, since each sign slows the scan
_READ_AT_MOST = 30  # of the columns that only the treated have
_FEWEST = 10  # patients in each group


def _outcomes(analysis: Analysis) -> list[FollowUpOutcome]:
    """Those in which immortal time is looked for. The first of them speaks for all."""
    timed = (outcome for outcome in analysis.outcomes if isinstance(outcome, FollowUpOutcome))
    return [outcome for outcome in timed if not outcome.from_the_match]


def _is_first(outcome: FollowUpOutcome, analysis: Analysis) -> bool:
    return [other.name for other in _outcomes(analysis)[:1]] == [outcome.name]


def signs(outcome: FollowUpOutcome, patients: Patients, analysis: Analysis) -> dict[str, Sign]:
    """How many of each group start on an odd day, and how many have each described day."""
    if not _is_first(outcome, analysis):
        return {}
    tests = {}
    for name, first in _starts(analysis).items():
        # The hash makes half of all days odd, even where treatments are given every other day.
        tests[f"{patients.column(name)}_odd"] = f"(xxhash64({_start(first, patients)}) & 1) = 1"
    for name in _described_days(patients, analysis):
        tests[f"{patients.column(name)}_has"] = is_filled(patients.value(name), patients.kind(name))
    return {
        f"{sign}_{arm}": Sign("sum", f"IF(is_{arm} AND {test}, patients, 0L)")
        for sign, test in tests.items()
        for arm in ARMS
    }


def suspicions(outcome: FollowUpOutcome, scan: Scan) -> Iterator[Diagnostic]:
    if not _is_first(outcome, scan.layout.analysis):
        return
    if min(scan.kept[f"n_{arm}"].sum() for arm in ARMS) < _FEWEST:
        return
    yield from _one_start_for_the_controls(scan)
    with scan.sampler.forgiving():
        yield from _later_days(scan)


def _shares(scan: Scan, name: str, sign: str) -> list[float]:
    kept, column = scan.kept, scan.source.patients.column(name)
    return [kept[f"{column}_{sign}_{arm}"].sum() / kept[f"n_{arm}"].sum() for arm in ARMS]


def _start(outcome: FollowUpOutcome, patients: Patients) -> str:
    """SQL for the start as a number, which for a date is that of its day."""
    if not outcome.since:
        return "0D"
    point = axis.point(outcome, patients, outcome.since)
    return day_number(point) if outcome.on_calendar else point


def _starts(analysis: Analysis) -> dict[str, FollowUpOutcome]:
    """The columns of `since`, each with its first outcome. Matching on one makes the days equal."""
    return {
        outcome.since: outcome
        for outcome in reversed(_outcomes(analysis))
        if isinstance(outcome.since, str)
        and outcome.since not in analysis.equal_keys
        and not positions(outcome.since, analysis.verbatim)
    }


def _described_days(patients: Patients, analysis: Analysis) -> list[str]:
    days = (name for name in analysis.describe if may_be_a_day(name, patients.kind(name)))
    return [name for name in days if not positions(name, analysis.verbatim)][:_WATCHED_AT_MOST]


def _one_start_for_the_controls(scan: Scan) -> Iterator[Diagnostic]:
    patients = scan.source.patients
    for name, outcome in _starts(scan.layout.analysis).items():
        treated, controls = _shares(scan, name, "odd")
        if controls > 0.5:
            treated, controls = 1 - treated, 1 - controls
        if controls > 1 - waiting.NEARLY_ALL or treated == 0:
            continue
        days = scan.sampler.patients_by(patients, {"start": _start(outcome, patients)})
        if waiting.start_apart(*(days.patients[days.arm == arm].to_numpy(float) for arm in ARMS)):
            yield catalog.CONTROLS_START_ON_ONE_DAY(name)


def _later_days(scan: Scan) -> Iterator[Diagnostic]:
    """One warning names all the columns that show it, under the first outcome in which they do."""
    analysis, seen = scan.layout.analysis, list(scan.layout.analysis.verbatim)
    for glance in _glances(scan):
        patients, places = glance.patients, places_of(glance, seen)
        seen += places
        if not (places := _of_the_treated_alone(scan, patients, places)):
            continue
        keys = {f"held{place}": as_held(patients, place) for place in places.values()}
        for i, outcome in enumerate(_outcomes(analysis)):
            keys |= {f"start{i}": _start(outcome, patients), f"time{i}": outcome.given_time}
            keys[f"ending{i}"] = outcome.column
        sample = scan.sampler.patients_by(patients, keys, ["treated"])
        for i, outcome in enumerate(_outcomes(analysis)):
            rows = sample.rename(columns={f"{key}{i}": key for key in ("start", "time", "ending")})
            shown = [
                name
                for name, place in places.items()
                if not positions(name, outcome.columns)
                and _is_waited_for(scan, outcome, rows, f"held{place}", patients.kind_at(place))
            ]
            if shown:
                yield catalog.IMMORTAL_TIME(outcome.name, columns=shown)
                return


def _glances(scan: Scan) -> Iterator[Glance]:
    patients, described = scan.source.patients, []
    for name in _described_days(patients, scan.layout.analysis):
        if _is_one_sided(*_shares(scan, name, "has")):
            described.append(name)
    yield Glance(described, patients)
    yield from scan.sampler.glances()


def _is_one_sided(treated: float, controls: float) -> bool:
    return treated >= waiting.NEARLY_ALL and controls <= waiting.FEW


def _of_the_treated_alone(scan: Scan, patients: Patients, places: dict[str, int]) -> dict[str, int]:
    if not places:
        return {}
    tests = [is_filled(f"c{place}", patients.kind_at(place)) for place in places.values()]
    shares = scan.sampler.shares(patients, tests).to_numpy(float).T
    kept = [item for item, two in zip(places.items(), shares, strict=True) if _is_one_sided(*two)]
    kept.sort(key=lambda item: not may_be_a_day(item[0], patients.kind_at(item[1])))
    return dict(kept[:_READ_AT_MOST])


def _is_waited_for(
    scan: Scan, outcome: FollowUpOutcome, rows: pd.DataFrame, column: str, kind: str
) -> bool:
    rest = [rows[name].to_numpy(float) for name in ("time", "ending", "patients")]
    leaving = scan.leaving(outcome.name)
    return any(
        waiting.had_to_wait(waiting.Treated(wait, *rest), leaving, outcome.window, is_day)
        for wait, is_day in _waits(scan, outcome, rows[column], rows.start.to_numpy(float), kind)
    )


def _waits(
    scan: Scan, outcome: FollowUpOutcome, cells: pd.Series, start: Array, kind: str
) -> Iterator[tuple[Array, bool]]:
    """Each way to read the cells as a time since the start, and whether they then are dates."""
    if kind in DATES:
        if outcome.on_calendar:
            yield cells.to_numpy(float) - start, True
        return
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    yield numbers, False
    if not outcome.on_calendar:
        yield numbers - start, False
        return
    for days in written_days(cells, kind, scan.layout.study.input):
        yield days.to_numpy(float) - start, True
