"""The values of those settings that are more than a word or a number."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date
from fractions import Fraction
from typing import Any

from dem_spark.study.words import number_text, positions

ARMS = ("treated", "control")
FILE_COLUMN = "dem_file"
EMPTY = "(missing)"  # in `event`, `no_event` and `censored`, the empty cell


@dataclass(frozen=True)
class Bins:
    """Cut points, a width, or a number of quantiles that a run turns into cut points."""

    cuts: tuple[float, ...] = ()
    width: float | None = None
    quantiles: int | None = None
    # Cut points among which are value labels, until a run has the codes.
    named: tuple[str, ...] = ()

    @property
    def settled(self) -> bool:
        """Whether the edges are known without the data."""
        return not (self.quantiles or self.named)

    @property
    def cut_texts(self) -> list[str]:
        return list(map(number_text, self.cuts))

    def setting(self) -> Any:
        if self.width is not None:
            return {"width": self.width}
        return {"quantiles": self.quantiles} if self.quantiles else list(self.named or self.cuts)

    def is_union_of(self, earlier: Bins) -> bool:
        """Whether each of these bins is made of whole earlier ones. Quantiles need resolving."""
        if earlier.width is None:
            return self.width is None and set(self.cuts) <= set(earlier.cuts)
        edges = self.cuts if self.width is None else (self.width,)
        return all(Fraction(repr(edge)) % Fraction(repr(earlier.width)) == 0 for edge in edges)


@dataclass(frozen=True)
class Missing:
    """The setting `na`."""

    everywhere: tuple[str, ...] | None = None  # in place of the default spellings
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)  # on top of those

    def given(self, column: str) -> tuple[str, ...]:
        names = list(self.columns)
        further = (word for i in positions(column, names) for word in self.columns[names[i]])
        return (*(self.everywhere or ()), *further)

    def setting(self) -> Any:
        if self.everywhere is None:
            return plain(self.columns) or None
        return [*self.everywhere, plain(self.columns)] if self.columns else list(self.everywhere)


@dataclass(frozen=True)
class Round:
    """What one round of `relax` gives up, on top of the round before."""

    drop: tuple[str, ...] = ()
    bins: dict[str, Bins] = field(default_factory=dict)

    def setting(self) -> Any:
        return {"drop": list(self.drop), "bins": plain(self.bins)}


@dataclass(frozen=True)
class Label:
    """How a column and its values are named to a reader."""

    text: str | None = None
    values: dict[str, str] = field(default_factory=dict)

    def setting(self) -> Any:
        if not self.values:
            return self.text
        return {**({"label": self.text} if self.text else {}), "values": dict(self.values)}


def plain(value: Any) -> Any:
    """A setting as YAML or JSON would hold it."""
    if hasattr(value, "setting"):
        return value.setting()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return value.isoformat() if isinstance(value, date) else value
