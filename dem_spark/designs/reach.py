"""Who lies within a tolerance of whom, and the join that finds them.

A pattern is split into the **exact key**, which must be equal, and a **position** for each
covariate that has a tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.sql import as_real, double, named
from dem_spark.errors import DemError
from dem_spark.matching.patterns import tokens
from dem_spark.matching.periods import days_since_1970
from dem_spark.study import limits
from dem_spark.study.layout import Layout
from dem_spark.study.words import listing, number_text

# As doubles, 1.1 and 0.8 are a little over 0.3 apart. This share of the values covers that.
_ALLOWANCE = double(2.0**-50)
# Missing and infinite values get positions far from each other, and from all that are allowed.
_FAR = 1e200
_BANDED_AT_MOST = 3  # Further covariates only filter the join.


class Axis(NamedTuple):
    """A covariate that has a tolerance."""

    name: str
    tolerance: float
    position: str  # our name for the column of a row's position
    formula: str  # that gives it from a pattern's keys
    is_date: bool

    @property
    def other(self) -> str:
        """Our name for the position of the row that is within reach."""
        return f"other_{self.position}"

    @property
    def lowest(self) -> str:
        return f"({self.position} - {self._reach})"

    @property
    def highest(self) -> str:
        return f"({self.position} + {self._reach})"

    def band(self, position: str) -> str:
        """Bands are twice as wide as the tolerance, so a reach lies in two of them."""
        number = f"{position} / {double(2 * self.tolerance)}"
        return f"CAST(floor(least(greatest({number}, -1e15D), 1e15D)) AS BIGINT)"

    @property
    def _reach(self) -> str:
        tolerance = double(self.tolerance)
        return f"({tolerance} + (abs({self.position}) + {tolerance}) * {_ALLOWANCE})"


def axes_of(layout: Layout) -> list[Axis]:
    axes = []
    for i, (name, tolerance) in enumerate(sorted(layout.analysis.tolerances.items())):
        key, is_date = layout.keys[name], name in layout.analysis.dated
        value = days_since_1970(key) if is_date else as_real(key)
        clipped = f"least(greatest({value}, {double(-_FAR)}), {double(_FAR)})"
        formula = f"IF({key} IS NULL, {double(2 * _FAR)}, {clipped})"
        axes.append(Axis(name, tolerance, f"at{i}", formula, is_date))
    return axes


def exact_key(layout: Layout) -> dict[str, str]:
    """Columns with no null that tell the patterns of the exact covariates apart, with formulas."""
    tolerant, packing = {layout.keys[name] for name in layout.analysis.tolerances}, layout.packing
    formulas = []
    for word in packing.words:
        if mask := sum(d.mask for d in packing.digits if d.word == word and d.key not in tolerant):
            formulas.append(f"{word} & {mask}L")
    apart = tolerant.union(packing.keys)
    if loose := [text for name, text in tokens(layout).items() if layout.keys[name] not in apart]:
        formulas.append(f"concat_ws('|', {', '.join(loose)})")
    return {f"exact{i}": formula for i, formula in enumerate(formulas or ["0L"])}


def located(layout: Layout) -> dict[str, str]:
    """The exact key and the positions, which together tell all patterns apart."""
    return exact_key(layout) | {axis.position: axis.formula for axis in axes_of(layout)}


class BandJoin:
    """Pairs each of `hosts` with the `guests` of its key that lie within its reach.

    Both have the key and the positions. Beyond those, they must share no column's name.
    """

    def __init__(
        self, hosts: DataFrame, guests: DataFrame, key: Sequence[str], axes: Sequence[Axis]
    ) -> None:
        self._axes, self._key = axes, list(key)
        self._bands = {f"band{i}": axis for i, axis in enumerate(axes[:_BANDED_AT_MOST])}
        for name, axis in self._bands.items():
            bands = f"sequence({axis.band(axis.lowest)}, {axis.band(axis.highest)})"
            hosts = hosts.selectExpr("*", f"explode({bands}) AS {name}")
        own = {name: axis.band(axis.position) for name, axis in self._bands.items()}
        others = {axis.position: axis.other for axis in axes}
        self._hosts = hosts
        self._guests = guests.selectExpr("*", *named(own)).withColumnsRenamed(others)

    def pairs(self) -> DataFrame:
        """The guest's positions are under `Axis.other`."""
        inside = (f"{axis.other} BETWEEN {axis.lowest} AND {axis.highest}" for axis in self._axes)
        met = self._guests.join(self._hosts, [*self._key, *self._bands], "inner")
        return met.where(" AND ".join(inside)).drop(*self._bands)

    def size(self, of_host: str = "1", of_guest: str = "1") -> float:
        """About how many rows come of it, where a host and a guest each stand for so many."""
        keys = [*self._key, *self._bands]
        hosts, guests = (
            rows.groupBy(*keys).agg(F.expr(f"sum(CAST({count} AS DOUBLE)) AS {name}"))
            for name, rows, count in (("a", self._hosts, of_host), ("b", self._guests, of_guest))
        )
        compared = hosts.join(guests, keys, "inner").selectExpr("sum(a * b)").collect()[0][0]
        return float(compared or 0) / 2 ** len(self._bands)


def crowding(points: DataFrame, axes: Sequence[Axis]) -> dict[Axis, float]:
    """For each axis, how many different values a band holds on average."""
    entries = ", ".join(
        f"named_struct('axis', {i}, 'value', {axis.position}, 'band', {axis.band(axis.position)})"
        for i, axis in enumerate(axes)
    )
    values = points.selectExpr(f"inline(array({entries}))").distinct()
    bands = values.groupBy("axis", "band").count()
    means = dict(map(tuple, bands.groupBy("axis").agg(F.avg("count")).collect()))
    return {axis: means.get(i, 0.0) for i, axis in enumerate(axes)}


def check_size(size: float, rows: int, crowded: Mapping[Axis, float]) -> None:
    """`size` is that of a join of so many `rows` on these axes."""
    limit = max(limits.NEIGHBOURS, limits.NEIGHBOURS_OF_EACH * rows)
    if size <= limit:
        return
    worst = [axis for axis, values in crowded.items() if values >= max(crowded.values()) / 4]
    raise DemError(
        f"Matching within the tolerance would take a join of about {float(f'{size:.2g}'):,.0f} "
        f"rows, and the limit is {limit:,}. Too many different values of "
        f"{listing([axis.name for axis in worst])} lie within each other's reach. In the input, "
        f"round {' and '.join(map(_rounding, worst))}. Or use `bins` in place of `within` there, "
        "or match exactly on more covariates."
    )


def _rounding(axis: Axis) -> str:
    if axis.is_date:
        period = "year" if axis.tolerance >= 700 else "month" if axis.tolerance >= 60 else "week"
        return f"'{axis.name}' to the first day of its {period}"
    power = 10.0 ** math.floor(math.log10(axis.tolerance / 2))
    step = max(size for size in (power, 2 * power, 5 * power) if size <= axis.tolerance / 1.999)
    return f"'{axis.name}' to multiples of {number_text(float(f'{step:.1g}'))}"
