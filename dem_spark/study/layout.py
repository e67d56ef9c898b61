"""The columns of the cluster table.

Inside the pipeline every column has a plain name of ours (k0, k1, ... for the pattern), so that
no user's column name is ever parsed as SQL. `Layout` maps those to the stored names.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from dem_spark.study.definition import Analysis, Study
from dem_spark.study.limits import MAGNITUDE
from dem_spark.study.packing import Packing
from dem_spark.study.values import ARMS, Bins

if TYPE_CHECKING:
    import pandas as pd

    from dem_spark.outcomes.base import Outcome

NUMERIC = ("integer", "real", "decimal")
BINNED = "binned"  # the kind of a described column whose levels are its bins
CODES_AT_MOST = 10  # so few whole numbers may stand for categories


class Status(IntEnum):
    """Why a row is left out. The first reason that applies is the one that counts."""

    KEPT = 0
    OUTSIDE_WHERE = 1
    MISSING_TREATMENT = 2
    OTHER_TREATMENT = 3
    ZERO_COUNT = 4
    MISSING_COVARIATE = 5
    MISSING_OUTCOMES = 6
    MISSING_SOME_OUTCOMES = 7
    NO_FOLLOW_UP = 8  # It applies before the two above.

    @property
    def label(self) -> str:
        return self.name.lower()


class Lost(IntEnum):
    """Why a treatment is not matched in risk sets. The person may still be a control before it."""

    NOT = 0
    AFTER_FOLLOW_UP = 1
    ON_LAST_DAY = 2
    OUTSIDE_ELIGIBILITY = 3

    @property
    def label(self) -> str:
        return f"treated_{self.name.lower()}"


def reasons_in(analysis: Analysis) -> list[Status]:
    """Those that have a step in the study's `attrition`."""
    has_limits = any(outcome.unfollowed for outcome in analysis.outcomes)
    unused = (Status.KEPT,) if has_limits else (Status.KEPT, Status.NO_FOLLOW_UP)
    return [status for status in Status if status not in unused]


LACKING_OUTCOMES = (Status.MISSING_OUTCOMES, Status.MISSING_SOME_OUTCOMES)


def kept_rows(sizes: pd.DataFrame) -> pd.DataFrame:
    """The rows of `Tallies.sizes` that are the cohort's."""
    return sizes[sizes.status == Status.KEPT]


# In the scan, a row that fails the nth named criterion has this status plus n. `Tallies.sizes` has
# `OUTSIDE_WHERE` in its place, and n as its `criterion`.
UNMET = 40
UNFORESEEN = 99  # the status of a value that the packing has no place for
FIRST_FAULT = 100  # Rows that stop the run get a status from here on, so that the scan finds them.

# How a follow-up ends. An `ending` is the position here, plus 3 for a control.
ENDS = ("censored", "event", "competing")
CENSORED, EVENT, COMPETING = range(len(ENDS))


class Sign(NamedTuple):
    """A value of each row, whose least, greatest, total or bits the scan keeps for a check."""

    aggregate: str  # min, max, sum or bit_or
    formula: str


class Indicator(NamedTuple):
    """A 0/1 variable, whose ones are counted for each group of a pattern."""

    outcome: str
    level: str | None
    column: str  # our name
    stored: str  # what stands between dem_ and the group in the stored name
    by_site: bool = True  # whether it is also counted for each site


class Quantity(NamedTuple):
    """A number whose sums and squares are kept, each in several parts (see matching/sums.py)."""

    name: str
    column: str
    scale: float = 0.0  # up to this size, all values are cut on one grid
    bounded: bool = False  # whether no value is larger
    whole: bool = False  # whole numbers so small that they add up exactly in one part
    auxiliary: bool = False  # It serves only a variance, and has no squares and no sums by site.

    @property
    def sums(self) -> list[str]:
        return list(self._parts("sum", 3))

    @property
    def squares(self) -> list[str]:
        return [] if self.auxiliary else list(self._parts("square", 5))

    @property
    def finite(self) -> str:
        """The total of the patients who have a finite value."""
        return f"{self.column}_finite"

    @property
    def raw(self) -> str:
        """The column of a row's own value, which is null unless it is finite."""
        return f"{self.column}_raw"

    @property
    def stored(self) -> dict[str, str]:
        """Each part, with what stands between dem_ and the group in its stored name."""
        return self._parts("sum", 3) | ({} if self.auxiliary else self._parts("square", 5))

    def total(self, arm: str) -> str:
        """SQL for the sum of a group's values, from its parts."""
        return " + ".join(f"{part}_{arm}" for part in self.sums)

    def _parts(self, what: str, count: int) -> dict[str, str]:
        numbers = range(1, 2 if self.whole else count + 1)
        return {f"{self.column}_{what}{i}": f"{self.name}_{what}{i}" for i in numbers}


class Rate(NamedTuple):
    """The totals of a count over person-time."""

    events: Quantity
    time: Quantity
    product: Quantity  # of each patient's two


class Described(NamedTuple):
    """A column of `describe`. Its values are counted by level, or summed, or in a merge both."""

    name: str
    column: str
    kind: str
    levels: tuple[str, ...] = ()
    quantity: Quantity | None = None

    @property
    def counts(self) -> dict[str, str]:
        """The total of each level."""
        return {level: f"{self.column}_level{j}" for j, level in enumerate(self.levels, 1)}

    @property
    def totals(self) -> dict[str, str]:
        """Each with its stored name, less the dem_."""
        names = {name: f"{self.name}_level{j}" for j, name in enumerate(self.counts.values(), 1)}
        if self.quantity:
            names |= {self.quantity.finite: f"{self.name}_finite", **self.quantity.stored}
        return names


@dataclass(frozen=True)
class Layout:
    study: Study
    kinds: dict[str, str]  # of each key's values, before any binning
    cleaned: tuple[str, ...] = ()  # columns whose spellings a reader has merged
    signs: dict[str, Sign] = field(default_factory=dict)
    packing: Packing = field(default_factory=Packing)
    described: tuple[Described, ...] = ()

    @property
    def analysis(self) -> Analysis:
        return self.study.analysis

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        return self.analysis.outcomes

    @cached_property
    def keys(self) -> dict[str, str]:
        return {name: f"k{i}" for i, name in enumerate(self.analysis.keys)}

    def is_number(self, key: str) -> bool:
        """Whether a column of the pattern has a mean. A date has one if it has a tolerance."""
        return self.kinds[key] in NUMERIC or key in self.analysis.tolerances

    @property
    def grouping(self) -> list[str]:
        """The columns that tell patterns apart, and the reasons to leave rows out."""
        loose = [key for key in self.keys.values() if key not in self.packing.keys]
        return [*(self.packing.words or ["status"]), *loose]

    @property
    def by(self) -> list[str]:
        return [self.keys[name] for name in self.analysis.by]

    @property
    def site_key(self) -> list[str]:
        return ["site"] if self.analysis.site else []

    @property
    def span_keys(self) -> list[str]:
        """In risk sets, the further columns of a row that the scan keeps, as weights go by day."""
        if not self.analysis.treated_on:
            return []
        days = ["treated_on", "eligible_from", "eligible_until"]
        return [*days, *self.raw_values, *(["id"] if self.analysis.id else [])]

    @property
    def raw_values(self) -> list[str]:
        """Our names for the binned covariates' numbers, and for the columns of `describe`."""
        described = (f"d{i}" for i in range(len(self.analysis.describe)))
        return [*(quantity.raw for quantity in self.binned.values()), *described]

    @cached_property
    def indicators(self) -> list[Indicator]:
        return [indicator for outcome in self.outcomes for indicator in outcome.indicators]

    @cached_property
    def quantities(self) -> list[Quantity]:
        """Those of the outcomes."""
        return [quantity for outcome in self.outcomes for quantity in outcome.quantities]

    @property
    def averaged(self) -> list[Quantity]:
        """The quantities whose mean over all matchings `summary` gives."""
        return [o.variable for o in self.outcomes if isinstance(o.variable, Quantity)]

    @cached_property
    def binned(self) -> dict[str, Quantity]:
        """Balance measures a binned number on its raw values. They go by their row's column."""
        return {
            f"v{i}": Quantity(name, f"x{i}", _scale(self.analysis.bins[name]))
            for i, name in enumerate(self.analysis.keys)
            if name in self.analysis.bins
            and name in self.analysis.covariates
            and name not in self.analysis.dated
        }

    @cached_property
    def summed(self) -> dict[str, str]:
        """What is added up for each group, besides its patients, with the stored names' middle."""
        names = {indicator.column: indicator.stored for indicator in self.indicators}
        for quantity in (*self.quantities, *self.binned.values()):
            names |= quantity.stored
        return names | {binned.finite: f"{binned.name}_finite" for binned in self.binned.values()}

    @cached_property
    def totals(self) -> dict[str, str]:
        """Every column that adds up across files, years and sites, with its stored name."""
        rows = {"n_rows": "dem_rows"} if self.analysis.count else {}
        return for_each_group({"n": "n"}) | rows | for_each_group(self.summed)

    @property
    def finest_totals(self) -> list[str]:
        """The last parts of the binned covariates' sums, which stand last in the stored table."""
        parts = (part for q in self.binned.values() for part in q.sums[2:] + q.squares[3:])
        return [f"{part}_{arm}" for part in parts for arm in ARMS]

    @cached_property
    def terms(self) -> dict[str, str]:
        """Each cluster's terms of the paper's sums, with their stored names."""
        return for_each_group(
            {
                f"{outcome.column}_{term}": f"{outcome.name}_{term}"
                for outcome in self.outcomes
                if outcome.variable
                for term in ("expected", "variance")
            }
        )

    @property
    def term_totals(self) -> list[str]:
        """The totals that those terms are made of."""
        stems = [o.variable.column for o in self.outcomes if isinstance(o.variable, Indicator)]
        stems += [part for quantity in self.averaged for part in quantity.stored]
        return [f"{stem}_{arm}" for stem in stems for arm in ARMS]


def for_each_group(names: Mapping[str, str]) -> dict[str, str]:
    """From the middle of our names and of the stored ones, the whole of both."""
    return {
        f"{ours}_{arm}": f"dem_{stored}_{arm}" for ours, stored in names.items() for arm in ARMS
    }


def _scale(bins: Bins) -> float:
    """Well above the values that these bins are meant for."""
    reach = 64 * bins.width if bins.width else max(map(abs, bins.cuts), default=0)
    return min(1024 * (reach or 1), MAGNITUDE)


def ordered_levels(levels: set[str]) -> list[str]:
    """Numbers by value and text by code point, whichever way the levels were found."""
    try:
        return sorted(sorted(levels), key=float)
    except ValueError:
        return sorted(levels)
