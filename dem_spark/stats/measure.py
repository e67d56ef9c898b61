"""What an effect is measured by. Each measure is defined beside its outcome, in `outcomes/`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from dem_spark.stats.schemas import Row
from dem_spark.study import formats


class GroupFigure(NamedTuple):
    """What a measure compares between the groups."""

    noun: str
    text: Callable[[float | None], str]
    column: str = "mean"  # It stands in the columns mean_treated and mean_control.
    unit: str = ""  # after the first number in a sentence


class Unit(NamedTuple):
    """What a difference is shown in."""

    factor: float = 1
    short: str = ""  # after a number in a table
    long: str = ""  # after a number in a sentence
    digits_below_one: int = 3


@dataclass(frozen=True)
class Measure:
    name: str  # in the tables
    label: str
    is_ratio: bool = False  # Then it is estimated, tested and drawn on the log scale.
    compares: GroupFigure | None = field(default=None, compare=False)
    unit: Unit = field(default_factory=Unit)
    axis: str = ""  # in the forest plot, if that is not the label
    shares_axis: bool = True  # whether several outcomes may be drawn on one scale
    has_e_value: bool = False

    def amount(self, value: float) -> str:
        if self.is_ratio:
            return f"{value:.2f}" if 0.1 <= value < 100 else formats.significant(value)
        value *= self.unit.factor
        return formats.significant(value, self._digits(value), "+")

    def _digits(self, difference: float) -> int:
        return self.unit.digits_below_one if abs(difference) < 1 else 3

    def amounts(self, row: Row) -> list[str]:
        """A row's estimate and, if it has them, its two limits, all with the same digits."""
        if row["ci_low"] is None or row["ci_high"] is None:
            return [self.amount(row["estimate"])]
        figures = [self.unit.factor * row[key] for key in ("estimate", "ci_low", "ci_high")]
        smallest, largest = min(figures), max(map(abs, figures))
        if self.is_ratio and smallest >= 1e-6 and largest < 1e15:
            places = max(formats.places_for(smallest, 2), 2 if smallest < 100 else 0)
            return formats.interval(figures, places, null=1)
        if not self.is_ratio and (1e-6 <= largest < 1e15 or not largest):
            least, own = (formats.places_for(x, self._digits(x)) for x in (largest, figures[0]))
            # The estimate keeps its own digits where that costs one more place, and two in all.
            return formats.interval(figures, max(least, min(own, least + 1, 2)), null=0, sign="+")
        return [f"{value:{'' if self.is_ratio else '+'}.2e}" for value in figures]

    def text(self, row: Row, interval: bool = True, unit: bool = True) -> str:
        """A row's estimate, as a table prints it."""
        if row["estimate"] is None:
            return "not defined"
        after = self.unit.short if unit else ""
        if not interval:
            return self.amount(row["estimate"]) + after
        estimate, *limits = self.amounts(row)
        return f"{estimate}{after} ({' to '.join(limits) or 'no interval'})"


@dataclass(frozen=True)
class MeanMeasure(Measure):
    """The difference of the groups' means or, for a ratio, of a `link` of each."""

    link: Callable[[float], float] = float
    slope: Callable[[float], float] = lambda mean: 1.0  # the derivative of the link
    undefined: Callable[[float], str | None] = lambda mean: None  # why the link has no value
