"""The columns of the cluster table.

Inside the pipeline every column has a plain name of ours (k0, k1, ... for the pattern), so that
no user's column name is ever parsed as SQL. `Layout` maps those to the stored names.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from dem_spark.study.definition import Analysis, Study
from dem_spark.study.limits import MAGNITUDE
from dem_spark.study.packing import Packing
from dem_spark.study.values import ARMS, Bins, Outcome

NUMERIC = ("integer", "real", "decimal")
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

    @property
    def label(self) -> str:
        return self.name.lower()


# Rows that stop the run get a status too, so that the one scan finds them. The position of
# the column at fault is added to these.
BAD_COUNT, BAD_OUTCOME, LACKS_OUTCOME, LACKS_COVARIATE = 100, 1_000, 2_000, 10_000
BAD_TIME, BAD_DATE = 3_000, 4_000  # plus the position of the outcome, and in `Study.dates`
LACKS_SITE = 5_000
DOUBTFUL = 100_000  # plus the number of the doubt about `where`
UNFORESEEN = 99  # a value that the packing has no place for


# How a follow-up ends. An `ending` is the position here, plus 3 for a control.
ENDS = ("censored", "event", "competing")
CENSORED, EVENT, COMPETING = range(len(ENDS))


class Slot(NamedTuple):
    """One 0/1 variable: a binary outcome, a level of a categorical one, or an event at any time."""

    outcome: str
    level: str | None
    column: str  # the stem of its totals


class Measure(NamedTuple):
    """A number whose sums and squares are kept, each in several parts (see matching/sums.py)."""

    name: str
    column: str
    scale: float = 0.0  # up to this size, all values are cut on one grid
    bounded: bool = False  # whether no value is larger
    whole: bool = False  # whole numbers so small that they add up exactly in one part

    @property
    def sums(self) -> list[str]:
        return [f"{self.column}_sum{i}" for i in range(1, 2 if self.whole else 4)]

    @property
    def squares(self) -> list[str]:
        return [f"{self.column}_square{i}" for i in range(1, 2 if self.whole else 6)]


class Described(NamedTuple):
    """A column of `describe`. Its values are counted by level, or summed, or in a merge both."""

    name: str
    column: str
    kind: str
    levels: tuple[str, ...] = ()
    measure: Measure | None = None

    @property
    def counts(self) -> dict[str, str]:
        """The total of each level."""
        return {level: f"{self.column}_level{j}" for j, level in enumerate(self.levels, 1)}

    @property
    def totals(self) -> list[str]:
        own = self.measure
        summed = [f"{self.column}_finite", *own.sums, *own.squares] if own else []
        return [*self.counts.values(), *summed]


@dataclass(frozen=True)
class Layout:
    study: Study
    kinds: dict[str, str]  # of each key's values, before any binning
    levels: dict[str, list[str]] = field(default_factory=dict)  # of each categorical outcome
    cleaned: tuple[str, ...] = ()  # columns whose spellings a reader has merged
    # The least, greatest or total of some value of the rows: min_..., max_... or sum_...
    watched: dict[str, str] = field(default_factory=dict)
    packing: Packing = field(default_factory=Packing)
    described: tuple[Described, ...] = ()

    @property
    def analysis(self) -> Analysis:
        return self.study.analysis

    @cached_property
    def keys(self) -> dict[str, str]:
        return {name: f"k{i}" for i, name in enumerate(self.analysis.keys)}

    @property
    def grouping(self) -> list[str]:
        """The columns that tell patterns apart, and the reasons to leave rows out."""
        loose = [key for key in self.keys.values() if key not in self.packing.keys]
        return [*(self.packing.words or ["status"]), *loose]

    @property
    def by(self) -> list[str]:
        return [self.keys[name] for name in self.analysis.by]

    def outcomes(self, *kinds: str) -> dict[str, Outcome]:
        return {
            f"y{i}": item for i, item in enumerate(self.analysis.outcomes) if item.kind in kinds
        }

    @cached_property
    def slots(self) -> list[Slot]:
        slots = []
        for i, outcome in enumerate(self.analysis.outcomes):
            if outcome.kind in ("binary", "time"):
                slots.append(Slot(outcome.name, None, f"y{i}_events"))
            for j, level in enumerate(self.levels.get(outcome.name, ()), 1):
                slots.append(Slot(outcome.name, level, f"y{i}_level{j}"))
        return slots

    @cached_property
    def continuous(self) -> list[Measure]:
        return [Measure(o.name, stem) for stem, o in self.outcomes("continuous").items()]

    @cached_property
    def binned(self) -> list[Measure]:
        """Balance measures a binned covariate on its raw values."""
        return [
            Measure(name, f"x{i}", _scale(self.analysis.bins[name]))
            for i, name in enumerate(self.analysis.keys)
            if name in self.analysis.bins and name in self.analysis.covariates
        ]

    @cached_property
    def totals(self) -> dict[str, str]:
        """Every column that adds up across files, years and sites, with its stored name."""
        users = {f"y{i}": outcome.name for i, outcome in enumerate(self.analysis.outcomes)}
        users |= {measure.column: measure.name for measure in self.binned}
        stems = [slot.column for slot in self.slots]
        for measure in self.continuous + self.binned:
            stems += measure.sums + measure.squares
        stems += [f"{measure.column}_finite" for measure in self.binned]
        names = {f"n_{arm}": f"dem_n_{arm}" for arm in ARMS}
        if self.analysis.count:
            names["n_rows"] = "dem_rows"
        for stem in stems:
            column, _, total = stem.partition("_")
            names |= {f"{stem}_{arm}": f"dem_{users[column]}_{total}_{arm}" for arm in ARMS}
        return names

    @property
    def later_totals(self) -> list[str]:
        """Those that a table of release 0.1 lacks: it cut binned values into fewer parts."""
        stems = [part for own in self.binned for part in own.sums[2:] + own.squares[3:]]
        return [f"{stem}_{arm}" for stem in stems for arm in ARMS]

    @property
    def site_totals(self) -> dict[str, str]:
        """Those of `totals` that are also kept for each site within a cluster."""
        timed = self.outcomes("time")
        stems = [slot.column for slot in self.slots if slot.column.partition("_")[0] not in timed]
        stems += [part for measure in self.continuous for part in measure.sums]
        names = (f"{stem}_{arm}" for stem in ("n", *stems) for arm in ARMS)
        return {name: self.totals[name] for name in names}

    @property
    def described_totals(self) -> dict[str, str]:
        """What is kept of `describe` for each group of a cluster, with the stored names."""
        return {"patients": "dem_patients"} | {
            total: f"dem_{own.name}_{total.partition('_')[2]}"
            for own in self.described
            for total in own.totals
        }

    @cached_property
    def terms(self) -> dict[str, str]:
        """Each cluster's terms of the paper's sums, with their stored names."""
        return {
            f"y{i}_{term}_{arm}": f"dem_{outcome.name}_{term}_{arm}"
            for i, outcome in enumerate(self.analysis.outcomes)
            if outcome.kind != "categorical"
            for term in ("expected", "variance")
            for arm in ARMS
        }

    @property
    def term_totals(self) -> list[str]:
        """The totals that those terms are made of."""
        stems = [f"{stem}_events" for stem in self.outcomes("binary", "time")]
        stems += [part for measure in self.continuous for part in measure.sums + measure.squares]
        return [f"{stem}_{arm}" for stem in stems for arm in ARMS]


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
