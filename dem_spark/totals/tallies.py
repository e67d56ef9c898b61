"""What reaches the driver: tables that grow with the shapes of clusters, not their number."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import product
from typing import ClassVar, NamedTuple

import pandas as pd

from dem_spark.study.values import ARMS

SITE_GRID = 2.0**44

Sum = tuple[str, str]  # a group, and what is added up in it

# A cluster has four sums: each group's events y, and its person-time t.
SUMS: list[Sum] = list(product(ARMS, "yt"))


def product_name(one: Sum, other: Sum) -> str:
    return "_".join(["product", *one, *other])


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
    # For each covariate with a tolerance, the patients by finite value. Where there are too many
    # values, it has the commonest and those at both ends.
    tolerant: dict[str, pd.Series] = field(default_factory=dict)
    # In risk sets no pattern is matched as a whole, so the tables above only describe the rows.
    census: Census | None = None
    # With a tolerance, every matched pattern has the shape (1, 1) above, and `shapes` and `moments`
    # are empty. Only `values`, `numbers` and `sites` have the weights.
    weighed: Weighed | None = None

    def lists(self, covariate: int) -> bool:
        """Whether `values` has all the numbers of the covariate at this position."""
        return self.numbers.empty or covariate not in set(self.numbers.covariate)


class WeighedColumn(NamedTuple):
    """One group's weights in a covariate or a described column."""

    squared: float  # the squared weights of those who have a value
    missing: float
    levels: dict[str, float]
    # The weight, the sums of the distances from a centre and of their squares, and that centre.
    moments: tuple[float, float, float, float] | None


class Weighed(NamedTuple):
    """The weighted sums of a study with a tolerance. Each table goes by `subgroup`."""

    # cells, pairs, log10_matchings, the `mass` of either group, matchable_*, and each group's
    # sum of the squares_* of its weights and its heaviest_*
    groups: pd.DataFrame
    # By `variable`, of its values less the centre_*: the weighted y_*, the same for 1:1 pairs as
    # paired_*, and plain_* with no weight. Clusters that have sample variances add their deviations
    # to yy_*, and the size of the terms to size_yy_*. The others add to each `product_name`.
    means: pd.DataFrame
    # The same with no centre, and also for t, yt and tt.
    rates: pd.DataFrame
    columns: dict[str, dict[str, WeighedColumn]]  # by name and group


class Census(NamedTuple):
    """Who took part in risk sets. All counts are of distinct people."""

    # By scope, is_*, matchable_* and the way their treatment was `lost`: the `patients`, their
    # `rows`, those rows that are `further` to a person's first, and those `barred` by an outcome.
    # Then weight_*, squares_* and heaviest_*, and for each outcome the treated's event<i>, and
    # event_then<i> of those who had it on the day of treatment. The `late` were treated after their
    # follow-up while others were still matched, and the `late_unseen` among them had been censored.
    # The `early` were treated by the last day with a match.
    people: pd.DataFrame
    # By scope, the same three totals of the weights in the crude matching.
    crude: pd.DataFrame
    # subgroup, a, b, how many `cells` look like that, and how many `clusters` start with one
    cells: pd.DataFrame
    # day, treated, controls, pairs
    days: pd.DataFrame
    # A column's `position` among the covariates and then `describe`, and its `level`, `number` or
    # `is_missing`. Then n_*, matchable_*, mass_* and crude_*, the last two also `_squared`.
    levels: pd.DataFrame
    # By position, the same totals with the `_sum` and `_squares` of the values above the `least`.
    numbers: pd.DataFrame
    matched_sites: int


class Influence(NamedTuple):
    """What the second pass over the appearances is to add up for each person."""

    table: pd.DataFrame  # scope, time and ending, and then a column for each influence
    estimates: list[str]  # those whose z is added over both groups before it is squared
    apart: list[str]  # those whose z is squared in each group
    by_value: dict[str, str]  # formulas in a row's z's, to be added up by each covariate's value


class PersonSums(NamedTuple):
    squares: pd.DataFrame  # by scope, Σ(Σz)² for each estimate, and as <name>_* for those apart
    sites: pd.DataFrame  # scope, site, its weight, and Σz for each estimate
    values: pd.DataFrame  # the sums of `Influence.by_value`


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


@dataclass(frozen=True)
class RiskSets:
    """One outcome's events, by u: the log of the treated over the controls at risk beside them."""

    # subgroup, and the `bin`, whose middle is u = bin * WIDTH. Then <arm><p>: the sum over that
    # group's events of their place in the bin, from -1 to 1, to the power p.
    table: pd.DataFrame

    WIDTH: ClassVar[float] = 0.5
    POWERS: ClassVar[int] = 11

    def of_scope(self, number: int) -> pd.DataFrame:
        """The rows of the whole study, or of one subgroup. See `Scopes`."""
        if not number:
            return self.table.groupby("bin", as_index=False).sum()
        first, end = self.table["subgroup"].searchsorted([number - 1, number])
        return self.table.iloc[first:end]
