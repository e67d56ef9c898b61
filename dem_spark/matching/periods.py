"""The bins of a date as SQL. A period is shown as 2013, 2013-Q1, 2013-01 or [first, next)."""

from __future__ import annotations

from dem_spark.study.periods import DAY_ZERO, MONTHS, DateBins

IN_CALENDAR = "BETWEEN DATE '0001-01-01' AND DATE '9999-12-31'"

_ZERO = f"DATE '{DAY_ZERO}'"


def day_number(day: str) -> str:
    return f"CAST(datediff({day}, {_ZERO}) AS DOUBLE)"


def days_since_1970(day: str) -> str:
    """A date as the number that `balance` shows."""
    return f"CAST(datediff({day}, DATE '1970-01-01') AS DOUBLE)"


def numbered_day(number: str) -> str:
    """The way back from `day_number`."""
    return f"date_add({_ZERO}, CAST({number} AS INT))"


def period_index(day: str, bins: DateBins) -> str:
    """For bins that have a width."""
    if bins.months:
        return f"CAST(floor((year({day}) * 12 + month({day}) - 1) / {bins.months}D) AS INT)"
    return f"CAST(floor({day_number(day)} / {int(bins.width or 1)}D) AS INT)"


def first_day(index: str, bins: DateBins) -> str:
    """The bin before the first cut point has none, so the calendar's first day stands in."""
    if bins.months:
        return f"CAST({_first_day_text(index, bins)} AS DATE)"
    if bins.width:
        return numbered_day(f"{index} * {int(bins.width)}")
    days = enumerate(["0001-01-01", *bins.cut_texts])
    cases = " ".join(f"WHEN {i} THEN DATE '{day}'" for i, day in days)
    return f"CASE {index} {cases} END"


def period_label(index: str, bins: DateBins) -> str:
    """For bins that have a width."""
    first = _first_day_text(index, bins)
    if bins.months == MONTHS["year"]:
        return f"CAST({index} AS STRING)"
    if bins.months == MONTHS["quarter"]:
        return f"concat(substr({first}, 1, 4), '-Q', CAST({index} % 4 + 1 AS STRING))"
    if bins.months == MONTHS["month"]:
        return f"substr({first}, 1, 7)"
    if bins.width == 1:
        return first
    return f"concat('[', {first}, ', ', {_first_day_text(f'({index} + 1)', bins)}, ')')"


def _first_day_text(index: str, bins: DateBins) -> str:
    if not bins.months:
        return f"CAST({first_day(index, bins)} AS STRING)"
    months = f"({index} * {bins.months})"
    year = f"CAST(CAST(floor({months} / 12D) AS INT) AS STRING)"
    year = f"lpad({year}, greatest(length({year}), 4), '0')"
    return f"concat({year}, '-', lpad(CAST({months} % 12 + 1 AS STRING), 2, '0'), '-01')"
