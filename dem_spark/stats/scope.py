"""A set of clusters that gets estimates: the whole study, a subgroup, or the first rounds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from dem_spark.stats.risk_sets import People
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array, Shapes, indicator_shapes, matched_sizes
from dem_spark.stats.sites import SiteOutcome, Sites
from dem_spark.stats.summary import matching_figures
from dem_spark.study.definition import Analysis
from dem_spark.study.estimands import Estimand
from dem_spark.study.layout import Indicator, Layout, kept_rows
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import Census, Tallies


@dataclass(frozen=True)
class Scope:
    number: int  # see `Scopes`
    subgroup: str
    analysis: Analysis
    # Its rows of the tallies of these names.
    sizes: pd.DataFrame
    shapes: pd.DataFrame
    moments: pd.DataFrame
    site_rows: pd.DataFrame
    indicators: Sequence[Indicator]  # in the order of their numbers in `shapes`
    census: Census | None = None

    @classmethod
    def whole(cls, tallies: Tallies, layout: Layout) -> Scope:
        kept = kept_rows(tallies.sizes)
        rows = kept, tallies.shapes, tallies.moments, tallies.sites
        return cls(0, "all", layout.analysis, *rows, layout.indicators, tallies.census)

    def subgroups(self, names: Sequence[str]) -> Iterator[Scope]:
        places: dict[str, dict[int, Array]] = {
            table: rows.groupby("subgroup").indices if len(rows) and names else {}
            for table, rows in self._tables.items()
        }
        for i, name in enumerate(names):
            tables = {t: rows.iloc[places[t].get(i, [])] for t, rows in self._tables.items()}
            yield replace(self, number=1 + i, subgroup=name, **tables)

    def up_to(self, round_: int, number: int) -> Scope:
        tables = {t: r[r["round"] <= round_] if len(r) else r for t, r in self._tables.items()}
        return replace(self, number=number, **tables)

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in ("sizes", "shapes", "moments", "site_rows")}

    @cached_property
    def matching(self) -> Row:
        """The figures of `summary` that no outcome changes."""
        if self.people:
            return {"subgroup": self.subgroup, **self.people.figures}
        everyone = {f"n_{arm}": self.total("n", arm) for arm in ARMS}
        figures = matching_figures(matched_sizes(self.sizes), self.analysis.estimand)
        return {"subgroup": self.subgroup, **everyone, **figures}

    @cached_property
    def people(self) -> People | None:
        """Those of risk sets."""
        return People.of_scope(self.census, self.number) if self.census else None

    @cached_property
    def sites(self) -> Sites | None:
        return Sites(self.site_rows) if len(self.site_rows) else None

    def total(self, column: str, arm: str) -> int:
        """A count over all of a group's patients, matched or not."""
        return int(self.sizes[f"{column}_{arm}"].sum())

    def shapes_of(self, indicator: Indicator) -> Shapes:
        number = self.indicators.index(indicator)
        return indicator_shapes(self.shapes[self.shapes.indicator == number])

    def site_outcome(self, estimand: Estimand | None, column: str) -> SiteOutcome | None:
        return self.sites.outcome(estimand, column) if self.sites else None

    def site_weights(self, estimand: Estimand | None) -> Array | None:
        return self.sites.weights(estimand) if self.sites else None
