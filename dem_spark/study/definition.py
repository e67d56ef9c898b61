"""A study: the checked settings of one run."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any

from dem_spark.study.words import positions, truth

ARMS = ("treated", "control")
ESTIMANDS = ("atm", "att", "atc", "ate")
FILE_COLUMN = "dem_file"
EMPTY = "(missing)"  # in `event`, `no_event` and `censored`, the empty cell


@dataclass(frozen=True)
class Bins:
    """Cut points, a width, or a number of quantiles that a run turns into cut points."""

    cuts: tuple[float, ...] = ()
    width: float | None = None
    quantiles: int | None = None
    named: tuple[
        str, ...
    ] = ()  # cut points among which are value labels, until a run has the codes

    @property
    def settled(self) -> bool:
        """Whether the edges are known without the data."""
        return not (self.quantiles or self.named)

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
class Outcome:
    """With the kind `time`, `name` is the column of the status."""

    name: str
    kind: str = "binary"
    event: tuple[str, ...] = ()
    no_event: tuple[str, ...] = ()
    censored: tuple[str, ...] = ()
    time: str | None = None
    since: str | None = None
    at: tuple[float, ...] = ()

    @property
    def sides(self) -> dict[str, tuple[str, ...]]:
        return {"event": self.event, "no_event": self.no_event, "censored": self.censored}

    @property
    def other_side(self) -> str:
        """The setting that names the values with no event."""
        return "censored" if self.time else "no_event"

    @property
    def listed(self) -> tuple[str, ...]:
        """Every value that the settings name."""
        return self.event + self.sides[self.other_side]

    @property
    def is_yes_no(self) -> bool:
        """Whether the column must hold 0/1, true/false or yes/no."""
        if self.time:
            return not (self.event and self.censored)
        return self.kind == "binary" and not self.event

    @property
    def event_is_yes(self) -> bool | None:
        """Of a yes/no status. None where the values that are named do not tell."""
        said = {truth(word) for word in self.event}
        said |= {None if truth(word) is None else not truth(word) for word in self.censored}
        return None if len(said) > 1 else next(iter(said), True)

    def setting(self) -> Any:
        sides = {k: v[0] if len(v) == 1 else list(v) for k, v in self.sides.items() if v}
        at = [int(horizon) if horizon.is_integer() else horizon for horizon in self.at]
        timing = {k: v for k, v in (("time", self.time), ("since", self.since), ("at", at)) if v}
        return {**timing, **sides} or self.kind


@dataclass(frozen=True)
class Missing:
    """The setting `na`."""

    everywhere: tuple[str, ...] | None = None  # in place of the default spellings
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)  # on top of those

    def given(self, column: str) -> tuple[str, ...]:
        names = list(self.columns)
        own = (word for i in positions(column, names) for word in self.columns[names[i]])
        return (*(self.everywhere or ()), *own)

    def setting(self) -> Any:
        if self.everywhere is None:
            return _plain(self.columns) or None
        return [*self.everywhere, *[_plain(self.columns)] * bool(self.columns)]


@dataclass(frozen=True)
class Round:
    """What one round of `relax` gives up, on top of the round before."""

    drop: tuple[str, ...] = ()
    bins: dict[str, Bins] = field(default_factory=dict)

    def setting(self) -> Any:
        return {"drop": list(self.drop), "bins": _plain(self.bins)}


@dataclass(frozen=True)
class Label:
    """How a column and its values are named to a reader."""

    text: str | None = None
    values: dict[str, str] = field(default_factory=dict)

    def setting(self) -> Any:
        if not self.values:
            return self.text
        return {**({"label": self.text} if self.text else {}), "values": dict(self.values)}


@dataclass(frozen=True)
class Study:
    """Each field is the setting of that name; docs/settings.md describes them."""

    input: tuple[str, ...] = ()
    table: str | None = None
    where: str | None = None
    output: str | None = None
    overwrite: bool = False
    treatment: str = ""
    treated: str = ""
    control: str | None = None
    covariates: tuple[str, ...] = ()
    bins: dict[str, Bins] = field(default_factory=dict)
    groups: dict[str, dict[str, tuple[str, ...]]] = field(default_factory=dict)
    outcomes: tuple[Outcome, ...] = ()
    missing: str = "match"
    missing_outcomes: str = "error"
    by: tuple[str, ...] = ()
    describe: tuple[str, ...] = ()
    site: str | None = None
    labels: dict[str, Label] = field(default_factory=dict)
    id: str | None = None
    count: str | None = None
    estimand: str = "atm"
    weights: bool = True
    relax: tuple[Round, ...] = ()
    alpha: float = 0.05
    seed: int = 0
    min_pairs: int = 0
    min_cell: int = 5
    scratch: str | None = None
    source: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    first_year: int | None = None
    sheet: str | None = None
    na: Missing = field(default_factory=Missing)
    verbatim: tuple[str, ...] = ()
    engine: str = "auto"
    master: str | None = None
    memory: str | None = None
    quiet: bool = False

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns that make a pattern: `by`, then the covariates."""
        return tuple(dict.fromkeys(self.by + self.covariates))

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that the study uses, apart from those of `where`."""
        return tuple(dict.fromkeys(self.analysed + self.describe))

    @property
    def analysed(self) -> tuple[str, ...]:
        """Those that are not only described."""
        outcomes = (name for o in self.outcomes for name in (o.name, o.since, o.time))
        names = (self.id, self.treatment, *self.keys, *outcomes, self.count, self.site)
        return tuple(dict.fromkeys(name for name in names if name))

    @property
    def durations(self) -> tuple[str, ...]:
        """The columns that hold a follow-up time as a number."""
        return tuple(o.time for o in self.outcomes if o.time and not o.since)

    @property
    def dates(self) -> tuple[str, ...]:
        """The columns that hold the start or the end of a follow-up."""
        ends = (name for o in self.outcomes if o.since for name in (o.since, o.time))
        return tuple(dict.fromkeys(filter(None, ends)))

    @property
    def binned_ever(self) -> tuple[str, ...]:
        """The columns with bins, in any round."""
        return (*self.bins, *(name for round_ in self.relax for name in round_.bins))

    def outcome(self, column: str) -> Outcome | None:
        return next((outcome for outcome in self.outcomes if outcome.name == column), None)

    def label(self, column: str) -> Label:
        found = positions(column, list(self.labels))
        return list(self.labels.values())[found[0]] if found else Label()

    def settings(self) -> dict[str, Any]:
        """The study as plain values, which parse back to an equal study."""
        plain = {item.name: _plain(getattr(self, item.name)) for item in fields(self)}
        plain["outcomes"] = {outcome.name: outcome.setting() for outcome in self.outcomes}
        return plain


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value.setting() if hasattr(value, "setting") else value
