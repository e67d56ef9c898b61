"""A row of Table 1, and what it is called there, in the balance plots and in their table."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from dem_spark.reading.names import Names
from dem_spark.stats.schemas import Row
from dem_spark.study.definition import Analysis
from dem_spark.study.values import ARMS, EMPTY
from dem_spark.study.words import tidy

_YEARS, _SD_OF_YEARS = (1850, 2100), 50
_DAY_ZERO = date(1970, 1, 1)  # of a date in `balance`


class Characteristic(NamedTuple):
    """A column, or one level of it. A masked part is None."""

    covariate: str
    level: str | None
    before: Row | None  # `smd`, and each group's `mean_*`, `sd_*` and `count_*`
    after: Row | None  # the same, but that `smd` is left out if it is masked
    represented: Row | None  # `mean_matchable`, `mean_unmatched` and `smd`
    # A row of several masked levels says what else it holds. If none is common, `level` is EMPTY.
    joined_with: str = ""
    is_date: bool = False  # whether its means are days of the calendar

    def mean_text(self, mean: float | None, text: str) -> str:
        """`text` has the mean as a number. A date needs its own form, and a year no separator."""
        if self.is_date and mean is not None:
            return (_DAY_ZERO + timedelta(days=round(mean))).isoformat()
        groups = [
            (part[f"mean_{arm}"], part[f"sd_{arm}"] or 0)
            for part in filter(None, (self.before, self.after))
            for arm in ARMS
            if part[f"mean_{arm}"] is not None
        ]
        is_year = all(_YEARS[0] <= mean <= _YEARS[1] and sd <= _SD_OF_YEARS for mean, sd in groups)
        return text.replace(",", "") if is_year else text


class RowNames:
    """No two columns get one title, and no two rows of a column one name."""

    def __init__(self, names: Names, analysis: Analysis, rows: Sequence[Characteristic]) -> None:
        self._names = names
        self._titles = {
            name: names.column(name) for name in analysis.covariates + analysis.describe
        }
        uses = Counter(title.casefold() for title in self._titles.values())
        for name, title in self._titles.items():
            if uses[title.casefold()] > 1 and title != name:
                self._titles[name] = f"{title} ({name})"
        for name in analysis.tolerances:
            self._titles[name] += f" (within ±{analysis.within[name].words})"
        self._taken: dict[str, set[str]] = defaultdict(set)
        self._uses: Counter[tuple[str, str]] = Counter()
        for row in rows:
            if row.level is not None and row.level != EMPTY and not row.joined_with:
                name = _as_seen(names.value(row.covariate, row.level))
                self._taken[row.covariate].add(name.casefold())
                self._uses[row.covariate, name] += 1

    def title(self, column: str) -> str:
        return self._titles[column]

    def value(self, row: Characteristic) -> str:
        column = row.covariate
        if row.joined_with and row.level == EMPTY:
            return self.others(column)
        name = self._names.value(column, row.level or "")
        if row.joined_with:
            return self._apart(column, f"{name or '(blank)'}, or {row.joined_with}", "pooled")
        if self._uses[column, _as_seen(name)] > 1:
            return f"{_as_seen(name)} ({row.level!r})".lstrip()
        return name if _as_seen(name) else self._apart(column, "(blank)", "empty text")

    def others(self, column: str) -> str:
        return self._apart(column, "Other values", "pooled")

    def missing(self, column: str) -> str:
        return self._apart(column, self._names.label_of(column, EMPTY) or "Missing", "no value")

    def in_full(self, row: Characteristic) -> str:
        title = self.title(row.covariate)
        return title if row.level is None else f"{title}: {self.value(row)}"

    def _apart(self, column: str, name: str, note: str) -> str:
        while name.casefold() in self._taken[column]:
            name = f"{name} ({note})"
        return name


def _as_seen(name: str) -> str:
    return " ".join(tidy(name).split())
