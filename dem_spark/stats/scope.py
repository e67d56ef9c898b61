"""A set of clusters that gets estimates: the whole study, a subgroup, or the first rounds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from dem_spark.stats.effects import Sample
from dem_spark.stats.risk_sets import People
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array, Shapes, continuous_shapes, indicator_shapes, matched_sizes
from dem_spark.stats.sites import SiteOutcome, Sites
from dem_spark.stats.summary import OVERLAPPING, matching_figures
from dem_spark.stats.tolerance import PooledGroups, PooledSample
from dem_spark.study.definition import Analysis
from dem_spark.study.estimands import ESTIMANDS, Estimand
from dem_spark.study.layout import Indicator, Layout, Quantity, kept_rows
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import Census, Tallies, Weighed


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
    weighed: Weighed | None = None  # of the whole study

    @classmethod
    def whole(cls, tallies: Tallies, layout: Layout) -> Scope:
        kept = kept_rows(tallies.sizes)
        rows = kept, tallies.shapes, tallies.moments, tallies.sites
        return cls(
            0, "all", layout.analysis, *rows, layout.indicators, tallies.census, tallies.weighed
        )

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
            return {"subgroup": self.subgroup, **self.people.figures, "note": OVERLAPPING}
        everyone = {f"n_{arm}": self.total("n", arm) for arm in ARMS}
        if self.weighed:
            figures = PooledGroups(self._own(self.weighed.groups)).figures(self.analysis.estimand)
            figures["note"] = OVERLAPPING
        else:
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

    @property
    def estimands(self) -> Sequence[Estimand]:
        """Those of which it has the weights."""
        return [self.analysis.estimand] if self.weighed else list(ESTIMANDS.values())

    def sample(self, variable: Indicator | Quantity) -> Sample:
        """Its matched patients, with this variable."""
        if self.weighed:
            return self.pooled(self.weighed.means, variable.column, isinstance(variable, Indicator))
        if isinstance(variable, Quantity):
            return continuous_shapes(self.moments, variable)
        return self.shapes_of(variable)

    def shapes_of(self, indicator: Indicator) -> Shapes:
        """The same, where the clusters are matched sets."""
        number = self.indicators.index(indicator)
        return indicator_shapes(self.shapes[self.shapes.indicator == number])

    def pooled(self, table: pd.DataFrame, variable: str, binary: bool = False) -> PooledSample:
        """From one of the tables of `weighed`."""
        assert self.weighed
        terms = self._own(table)
        return PooledSample(
            self._own(self.weighed.groups), terms[terms.variable == variable], binary
        )

    def _own(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table.subgroup == self.number - 1] if self.number else table

    def site_outcome(self, estimand: Estimand | None, column: str) -> SiteOutcome | None:
        return self.sites.outcome(estimand, column) if self.sites else None

    def site_weights(self, estimand: Estimand | None) -> Array | None:
        return self.sites.weights(estimand) if self.sites else None
