"""What reaches the driver: tables that grow with the shapes of clusters, not their number."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

SITE_GRID = 2.0**44


@dataclass(frozen=True)
class Tallies:
    """In each table `subgroup` is a position in `subgroups`, and an unmatched `round` is -1."""

    subgroups: list[str]
    # status, subgroup, round, pool_*, then the number of patterns and the sum of every total
    sizes: pd.DataFrame
    # subgroup, round, indicator, n_*, events_*, and how many matched clusters look like that
    shapes: pd.DataFrame
    # subgroup, round, n_*, clusters, and the outcomes' `cluster_terms` over those clusters
    moments: pd.DataFrame
    # covariate, level, number, n_*, matchable_* and mass_*, for each value of each covariate
    values: pd.DataFrame
    # the same sums and their moments, for the numeric covariates with too many values to list
    numbers: pd.DataFrame
    # whether `values` lacks the rarest levels
    cut_short: bool = False
    # pool_*, and lacking<covariate>_* for each numeric one in which some have no finite value
    gaps: pd.DataFrame = field(default_factory=pd.DataFrame)
    # is_treated, a and b (0 if unmatched), the `rows` of described, and that table's totals
    described: pd.DataFrame = field(default_factory=pd.DataFrame)
    # site, subgroup, round, the `rows` of sites, and <weighting>_<total>_*. Where there is a
    # further column that ends in _rest, it holds the fraction, in steps of 1 / SITE_GRID.
    sites: pd.DataFrame = field(default_factory=pd.DataFrame)


class Scopes(NamedTuple):
    """The sets of clusters that get estimates, numbered. 0 is all, and 1 + i is subgroup i."""

    subgroups: int
    relaxed: int  # the rounds of `relax`

    def up_to(self, round_: int) -> int:
        """The clusters that had matched by this round."""
        return 0 if round_ == self.relaxed else 1 + self.subgroups + round_


@dataclass(frozen=True)
class EventTable:
    """When and how the patients leave the follow-up of one outcome."""

    # subgroup, round, time and ending. Then the `rows` of follow_up, the `patients`, their
    # `weight`, its `squares`, and `within`: those times `formulas.factor_of_squares`.
    # Where times were rounded, `excess` and `crude_excess` are the person-time that this added.
    table: pd.DataFrame
    scopes: Scopes
    digits: int | None = None  # that the times were rounded to
