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
        digits = self.unit.digits_below_one if abs(value) < 1 / self.unit.factor else 3
        return formats.significant(self.unit.factor * value, digits, "+")

    def text(self, row: Row, interval: bool = True, unit: bool = True) -> str:
        """A row's estimate, as a table prints it."""
        if row["estimate"] is None:
            return "not defined"
        text = self.amount(row["estimate"]) + (self.unit.short if unit else "")
        if not interval:
            return text
        if row["ci_low"] is None or row["ci_high"] is None:
            return f"{text} (no interval)"
        return f"{text} ({self.amount(row['ci_low'])} to {self.amount(row['ci_high'])})"


@dataclass(frozen=True)
class MeanMeasure(Measure):
    """The difference of the groups' means or, for a ratio, of a `link` of each."""

    link: Callable[[float], float] = float
    slope: Callable[[float], float] = lambda mean: 1.0  # the derivative of the link
    undefined: Callable[[float], str | None] = lambda mean: None  # why the link has no value
