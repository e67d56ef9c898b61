"""Signs that the days of risk sets do not mean what the design takes them for."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from dem_spark.checks import risk_sets as catalog
from dem_spark.checks.diagnostic import Count, Diagnostic
from dem_spark.stats.risk_sets import People
from dem_spark.study.definition import Analysis
from dem_spark.study.layout import Lost
from dem_spark.study.times import columns_among
from dem_spark.study.words import positions
from dem_spark.totals.tallies import Census

_LAST_DAY_SHARE = 1 / 20
_SEVERAL, _MANY = 5, 20
_DECADE = 3653


def design_warnings(census: Census, analysis: Analysis) -> Iterator[Diagnostic]:
    rows, column = People.of_scope(census, 0).rows, str(analysis.treated_on)
    for i, outcome in enumerate(analysis.outcomes):
        lost, kept = (int(rows[f"{total}{i}"].sum()) for total in ("event_then", "event"))
        if lost > _LAST_DAY_SHARE * (lost + kept):
            yield catalog.EVENTS_ON_THE_DAY_OF_TREATMENT(outcome.name, people=_people(lost))
    if barred := int(rows.barred.sum()):
        yield catalog.BARRED_BY_AN_OUTCOME(people=_people(barred))
    if positions(column, analysis.verbatim):
        return
    yield from _lost_treatments(rows, analysis)
    if _first_day_stands_for_never(census.days, rows, analysis):
        yield catalog.FIRST_DAY_FOR_NEVER(column)
    elif analysis.outcomes and _all_controls_are_treated_later(rows):
        yield catalog.NO_CONTROL_STAYS_UNTREATED(column)
    elif analysis.outcomes and _eligible_once_treated(census.days, rows, analysis):
        yield catalog.ELIGIBLE_ONCE_TREATED(str(analysis.eligible_from))


def _people(number: int) -> Count:
    return Count(number, "patient")


def _count(rows: pd.DataFrame, chosen: pd.Series) -> int:
    return int(rows.patients[chosen].sum())


def _lost_treatments(rows: pd.DataFrame, analysis: Analysis) -> Iterator[Diagnostic]:
    """A treatment after an event is ordinary, and so is one after the matching has ended."""
    column, treated = analysis.treated_on, _count(rows, rows.is_treated == 1)
    late = _count(rows, rows.lost == Lost.AFTER_FOLLOW_UP)
    meanwhile, unseen = (int(rows[name].sum()) for name in ("late", "late_unseen"))
    is_odd = meanwhile > treated / 2 or unseen >= max(treated / 10, _MANY)
    if (is_odd and late >= _MANY) or (late and not treated):
        yield catalog.TREATED_AFTER_FOLLOW_UP(column, people=_people(late))
    outside = _count(rows, rows.lost == Lost.OUTSIDE_ELIGIBILITY)
    early = rows.early[rows.lost == Lost.OUTSIDE_ELIGIBILITY].sum()
    has_spans = isinstance(analysis.eligible_from, str) and columns_among(analysis.eligible_until)
    if has_spans and not analysis.id and outside >= max(treated / 10, _SEVERAL):
        yield catalog.ROWS_WITHOUT_ID(column)
    elif early >= max(treated + 1, _MANY) or (outside and not treated):
        yield catalog.TREATED_OUTSIDE_ELIGIBILITY(column, people=_people(outside))


def _first_day_stands_for_never(days: pd.DataFrame, rows: pd.DataFrame, analysis: Analysis) -> bool:
    """Whether many are treated a decade before all others, or on a first day with nobody blank."""
    if len(days) < 2 or days.treated.iloc[0] < _MANY:
        return False
    if analysis.on_calendar and days.day.iloc[1] - days.day.iloc[0] > _DECADE:
        return True
    stands_out = len(days) == 2 or days.treated.iloc[0] > 5 * days.treated.iloc[1]
    return bool(stands_out and not _is_never_treated(rows).any())


def _is_never_treated(rows: pd.DataFrame) -> pd.Series:
    return (rows.is_treated == 0) & (rows.lost == Lost.NOT)


def _all_controls_are_treated_later(rows: pd.DataFrame) -> bool:
    never = rows.weight_control[_is_never_treated(rows)].sum()
    has_many = _count(rows, rows.matchable_control == 1) >= _MANY
    return bool(has_many and never < rows.weight_control.sum() / 100)


def _eligible_once_treated(days: pd.DataFrame, rows: pd.DataFrame, analysis: Analysis) -> bool:
    """Whether hardly any of those who are treated after the first day was a control before."""
    later = days.treated.iloc[1:].sum()
    served = _count(rows, (rows.is_treated == 1) & (rows.is_control == 1))
    return bool(isinstance(analysis.eligible_from, str) and later >= _MANY and served < later / 20)
