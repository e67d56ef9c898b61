"""Which binned columns are dates. A bare width or quantiles leave that to the data."""

from __future__ import annotations

from dataclasses import replace

from dem_spark.errors import DemError
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.periods import on_dates
from dem_spark.study.values import Bins


class HoldsDatesError(DemError):
    """A column that was read as numbers, for its bins alone, has to be read again as dates."""

    def __init__(self, column: str) -> None:
        super().__init__(f"Column '{column}' holds dates. {date_bins_hint(column)}")
        self.column = column


def date_bins_hint(column: str) -> str:
    return (
        f"For dates, write `bins` as {column}=width:year (or quarter, month or 30days) or "
        f"{column}=2014-01-01,2016-01-01."
    )


def may_be_dates(column: str, analysis: Analysis) -> bool:
    binnings = [bins[column] for bins in analysis.binnings if column in bins]
    return bool(binnings) and all(map(on_dates, binnings)) and column not in analysis.measured


def suspect_dates(column: str, analysis: Analysis) -> None:
    """For a reader that finds dates where it expects numbers. It returns if dates will not do."""
    if column not in analysis.dated and may_be_dates(column, analysis):
        raise HoldsDatesError(column)


def with_dates(study: Study, *columns: str) -> Study:
    """The study in which these columns' bins are those of dates, as far as they can be."""

    def dated(binning: dict[str, Bins]) -> dict[str, Bins]:
        return binning | {c: on_dates(binning[c]) or binning[c] for c in columns if c in binning}

    relax = tuple(replace(round_, bins=dated(round_.bins)) for round_ in study.analysis.relax)
    return study.changed(bins=dated(study.analysis.bins), relax=relax)
