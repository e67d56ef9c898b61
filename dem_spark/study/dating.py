"""Which columns are dates. A bare width, tolerance or quantiles leave that to the data."""

from __future__ import annotations

from dataclasses import replace

from dem_spark.errors import DemError
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.periods import on_dates
from dem_spark.study.times import DAYS
from dem_spark.study.values import Bins


class HoldsDatesError(DemError):
    """A column that was read as numbers, for its bins or tolerance, must be read as dates."""

    def __init__(self, column: str) -> None:
        super().__init__(f"Column '{column}' holds dates. {date_bins_hint(column)}")
        self.column = column


def date_bins_hint(column: str) -> str:
    return (
        f"For dates, write `bins` as {column}=width:year (or quarter, month or 30days) or "
        f"{column}=2014-01-01,2016-01-01."
    )


def dates_hint(column: str, analysis: Analysis) -> str:
    """For a column that was expected to hold numbers, and may hold dates."""
    if column not in analysis.within:
        return date_bins_hint(column)
    days = analysis.within[column]._replace(unit=DAYS).setting()
    return f"For dates, write its tolerance as '{days}'. Text matches exactly, or by `groups`."


def why_dated(column: str, analysis: Analysis) -> str:
    return "has a tolerance in days" if column in analysis.within else "has the `bins` of dates"


def may_be_dates(column: str, analysis: Analysis) -> bool:
    binnings = [bins[column] for bins in analysis.binnings if column in bins]
    is_open = bool(binnings) or column in analysis.within
    return is_open and all(map(on_dates, binnings)) and column not in analysis.measured


def suspect_dates(column: str, analysis: Analysis) -> None:
    """For a reader that finds dates where it expects numbers. It returns if dates will not do."""
    if column not in analysis.dated and may_be_dates(column, analysis):
        raise HoldsDatesError(column)


def with_dates(study: Study, *columns: str) -> Study:
    """The study in which these columns have the bins or tolerance of dates, where they can."""

    def dated(binning: dict[str, Bins]) -> dict[str, Bins]:
        return binning | {c: on_dates(binning[c]) or binning[c] for c in columns if c in binning}

    relax = tuple(replace(round_, bins=dated(round_.bins)) for round_ in study.analysis.relax)
    within = {
        name: length._replace(unit=DAYS) if name in columns else length
        for name, length in study.analysis.within.items()
    }
    return study.changed(bins=dated(study.analysis.bins), relax=relax, within=within)
