"""Each reason to leave a row out, or to stop the run. The first that applies counts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from dem_spark.engine.sql import as_real, double, is_filled
from dem_spark.matching import eligibility
from dem_spark.matching.faults import Fault
from dem_spark.matching.periods import IN_CALENDAR
from dem_spark.reading.cleaning.dates import beyond_the_calendar_message, written_date
from dem_spark.reading.cleaning.numbers import is_number
from dem_spark.reading.source import Patients
from dem_spark.reading.where.terms import DATES, Doubt, Needed, doubt_message
from dem_spark.study import limits
from dem_spark.study.dating import why_dated
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.layout import NUMERIC, UNMET, Status

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.outcomes.base import Outcome

Reason = Fault | tuple[str, int]

_IN_NEITHER_GROUP: list[Reason] = [
    ("therapy IS NULL", Status.MISSING_TREATMENT),
    ("NOT (is_treated OR is_control)", Status.OTHER_TREATMENT),
]


def screening(patients: Patients, study: Study) -> list[Reason]:
    """The status of a row with a fault is `FIRST_FAULT` plus the fault's position here."""
    analysis = study.analysis
    return [
        *before_treatment(patients, study),
        *(eligibility.faults(patients, analysis) if analysis.treated_on else _IN_NEITHER_GROUP),
        ("patients = 0", Status.ZERO_COUNT),
        *_dates(patients, analysis),
        *_tolerant_numbers(analysis),
        *_covariates(analysis),
        *_outcomes(patients, analysis),
        *_site(patients, analysis),
    ]


def before_treatment(patients: Patients, study: Study) -> list[Reason]:
    """The reasons that keep a row's treatment from being counted."""
    doubts = enumerate(patients.doubts, 1)
    criteria = enumerate(study.input.where.named, 1)
    unmet = [(f"unmet = {number}", UNMET + number) for number, _ in criteria]
    return [
        *(Fault(f"doubt = {i}", partial(_doubtful, doubt)) for i, doubt in doubts),
        *(unmet or [("NOT chosen", Status.OUTSIDE_WHERE)]),
        Fault("patients IS NULL", _bad_count),
    ]


def _dates(patients: Patients, analysis: Analysis) -> Iterator[Reason]:
    for name in analysis.dated:
        value, day = patients.value(name), patients.days[name]
        filled = is_filled(value, patients.kind(name))
        undated = f"{filled} AND NOT coalesce({day} {IN_CALENDAR}, false)"
        yield Fault(undated, partial(_no_date, name))


def _tolerant_numbers(analysis: Analysis) -> Iterator[Reason]:
    for i, name in enumerate(analysis.keys):
        if name in analysis.tolerances and name not in analysis.dated:
            most = limits.TOLERANCES_FROM_ZERO * analysis.tolerances[name]
            size, most = f"abs({as_real(f'v{i}')})", min(most, limits.TOLERANT_MAGNITUDE)
            too_large = f"{size} > {double(most)} AND {size} < {double(math.inf)}"
            yield Fault(too_large, partial(_too_large, name, most))


def _covariates(analysis: Analysis) -> Iterator[Reason]:
    for i, name in enumerate(analysis.keys):
        if name in analysis.covariates and analysis.missing == "drop":
            yield f"v{i} IS NULL", Status.MISSING_COVARIATE
        elif name in analysis.covariates and analysis.missing == "error":
            yield Fault(f"v{i} IS NULL", partial(_lacks_covariate, name))


def _outcomes(patients: Patients, analysis: Analysis) -> Iterator[Reason]:
    if unfollowed := list(filter(None, (outcome.unfollowed for outcome in analysis.outcomes))):
        yield " OR ".join(unfollowed), Status.NO_FOLLOW_UP
    faults = [fault for outcome in analysis.outcomes for fault in outcome.faults(patients)]
    yield from (fault for fault in faults if fault.even_if_lacking)
    if analysis.outcomes:
        yield " AND ".join(f"({o.lacking})" for o in analysis.outcomes), Status.MISSING_OUTCOMES
    yield from (fault for fault in faults if not fault.even_if_lacking)
    for outcome in analysis.outcomes:
        if analysis.missing_outcomes == "drop":
            yield outcome.lacking, Status.MISSING_SOME_OUTCOMES
        else:
            yield Fault(outcome.lacking, partial(_lacks_outcome, outcome))


def _site(patients: Patients, analysis: Analysis) -> Iterator[Reason]:
    if analysis.site:
        is_text = patients.kind(analysis.site) == "text"
        yield Fault("site IS NULL OR trim(site) = ''" if is_text else "site IS NULL", _lacks_site)


def _doubtful(doubt: Doubt, scan: Scan, rows: str) -> str:
    fits = is_number if doubt.wanted == Needed.NUMBER else written_date
    placed = doubt.wanted in (Needed.NUMBER, Needed.DATE)
    place = scan.source.locate(doubt.column, lambda value: not fits(value)) if placed else ""
    return doubt_message(doubt, rows + place)


def _no_date(name: str, scan: Scan, rows: str) -> str:
    analysis, kind = scan.layout.analysis, scan.source.patients.kind(name)
    start = f"Column '{name}' {why_dated(name, analysis)}, but"
    if kind in DATES:
        return beyond_the_calendar_message(name)
    if kind in NUMERIC and name in analysis.within:
        return (
            f"The tolerance of '{name}' has a unit, which only dates take, but the column holds a "
            f"number that is no date in {rows}. For ages, durations and the like, write a bare "
            "number in the column's own unit. Export dates as 2013-12-31, and list a code for "
            "unknown in `na`."
        )
    if kind in NUMERIC:
        return (
            f"{start} holds a number that is no date in {rows}. Export dates as 2013-12-31, or "
            "list a code for unknown in `na`. If it holds years, give it numbers as bins."
        )
    place = scan.source.locate(name, lambda value: not written_date(value))
    return (
        f"{start} holds no clear date in {rows}{place}. Correct it to the form 2013-12-31, or list "
        "it in `na` if it means missing. Dates such as 01/02/13 need `date_order` and `first_year`."
    )


def _too_large(name: str, most: float, scan: Scan, rows: str) -> str:
    return (
        f"Column '{name}' lies beyond {most:g} in {rows}, where a distance as small as its "
        "tolerance is no longer exact. Count it from a nearer origin or in a coarser unit, or list "
        "a code for unknown in `na`."
    )


def _bad_count(scan: Scan, rows: str) -> str:
    return (
        f"The `count` column '{scan.layout.analysis.count}' is missing, negative, fractional or "
        f"above {limits.COUNT:,} in {rows}. Give each row a whole number of patients."
    )


def _lacks_covariate(name: str, scan: Scan, rows: str) -> str:
    return (
        f"The covariate '{name}' is missing in {rows}, and `missing` is error. Fill it in, or set "
        "`missing` to match or drop."
    )


def _lacks_outcome(outcome: Outcome, scan: Scan, rows: str) -> str:
    return f"{outcome.lack(rows)} {scan.layout.analysis.terms.if_partly_missing}"


def _lacks_site(scan: Scan, rows: str) -> str:
    return (
        f"The `site` '{scan.layout.analysis.site}' is missing in {rows}, and the intervals need "
        "every patient's. Fill it in, leave those rows out with `where`, or run without `site`."
    )
