"""An event that a patient has or has not, and the measures of its risk."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import first_of, shown, yes_no
from dem_spark.matching.faults import Fault
from dem_spark.outcomes.base import Outcome
from dem_spark.outcomes.means import MeanOutcome
from dem_spark.outcomes.named_values import (
    is_one_of,
    listed_values,
    not_yes_no,
    sides,
    sightings,
    unseen_values,
)
from dem_spark.reading.cleaning.vocabulary import MISSING
from dem_spark.reading.names import Names
from dem_spark.stats.effects import NO_EVENTS
from dem_spark.stats.measure import GroupFigure, MeanMeasure, Unit
from dem_spark.stats.oddities import odd_values
from dem_spark.stats.scope import Scope
from dem_spark.study import formats, parsers
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.layout import Indicator, Sign
from dem_spark.study.values import ARMS
from dem_spark.study.words import enumerated, fold, positions

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.reading.source import Patients

ALL_EVENTS = "everyone in a group has the event, so the odds ratio is not defined"

RISK_DIFFERENCE = MeanMeasure(
    "difference",
    "Risk difference",
    compares=GroupFigure("risk", formats.percent),
    unit=Unit(100, " points", " percentage points", digits_below_one=2),
    axis="Risk difference, in points",
)
RISK_RATIO = MeanMeasure(
    "risk_ratio",
    "Risk ratio",
    is_ratio=True,
    has_e_value=True,
    link=math.log,
    slope=lambda risk: 1 / risk,
    undefined=lambda risk: NO_EVENTS if risk <= 0 else None,
)
ODDS_RATIO = MeanMeasure(
    "odds_ratio",
    "Odds ratio",
    is_ratio=True,
    link=lambda risk: math.log(risk / (1 - risk)),
    slope=lambda risk: 1 / (risk * (1 - risk)),
    undefined=lambda risk: NO_EVENTS if risk <= 0 else ALL_EVENTS if risk >= 1 else None,
)
RISK_MEASURES = (RISK_DIFFERENCE, RISK_RATIO, ODDS_RATIO)

_BLANKS = ("", ".", "NA", "N/A", "NaN", "nan", "NULL", "null")


@dataclass(frozen=True)
class BinaryOutcome(MeanOutcome):
    word = "binary"
    forms = (word, "{event: VALUE}", "{event: VALUE, no_event: VALUE}")
    examples = ("'end=event:dead;no_event:alive'",)
    has_distribution = True
    unlisted: ClassVar[str] = "no event"  # what a value counts as that `event` does not name

    @classmethod
    def parse(cls, value: Any) -> Outcome | None:
        if isinstance(value, Mapping) and "event" in value and set(value) <= {"event", "no_event"}:
            event, no_event = (
                parsers.one_or_more(value["event"]),
                listed_values(value.get("no_event", ())),
            )
            if event and (no_event or "no_event" not in value):
                return cls(event=event, no_event=no_event)
        return super().parse(value)

    def setting(self) -> Any:
        return sides(self) or self.word

    @property
    def is_yes_no(self) -> bool:
        return not self.event

    def as_meant(self, patients: Patients, study: Study) -> str:
        column, kind = self.given, patients.kind(self.name)
        if self.is_yes_no:
            return yes_no(column, kind)
        others = (
            is_one_of(column, kind, self.no_event) if self.no_event else f"{column} IS NOT NULL"
        )
        return first_of([(is_one_of(column, kind, self.event), 1), (others, 0)])

    @property
    def lacking(self) -> str:
        """Where the values are named, none is invalid, and an empty cell may have a meaning."""
        return f"{self.given if self.is_yes_no else self.column} IS NULL"

    def faults(self, patients: Patients) -> Iterator[Fault]:
        def explain(scan: Scan, rows: str) -> str:
            return (
                f"The outcome '{self.name}' is declared binary, but {not_yes_no(self, scan, rows)} "
                "Declare it categorical or continuous, name its values with {event: VALUE, "
                "no_event: VALUE}, or list a code for unknown in `na`."
            )

        if self.is_yes_no:
            yield Fault(self.invalid, explain)

    def signs(self, patients: Patients, analysis: Analysis) -> dict[str, Sign]:
        column, kind = self.column, patients.kind(self.name)
        if self.event and not self.no_event:
            # The extremes of a hash tell whether there are several values. A double holds 52 bits.
            value = self.given if kind == "integer" else shown(self.given, kind)
            other = f"CASE WHEN status = 0 AND {column} = 0 THEN xxhash64({value}) % {2**52} END"
            signs = {f"{column}_least": Sign("min", other), f"{column}_most": Sign("max", other)}
            if kind == "text":
                blank = f"status = 0 AND {column} = 0 AND trim({self.given}) IN {_BLANKS}"
                signs[f"{column}_odd"] = Sign("max", f"CAST({blank} AS INT)")
            return signs
        if self.event:
            unlisted = Sign("max", f"CAST(chosen AND {self.invalid} AS INT)")
            return {f"{column}_odd": unlisted, **sightings(self, patients)}
        return {}

    def suspicions(self, scan: Scan) -> Iterator[Diagnostic]:
        column, signs = self.column, scan.layout.signs
        if not self.event or not scan.events(self.variable):
            return
        is_odd = f"{column}_odd" in signs and bool(scan.sizes[f"{column}_odd"].max())
        if not self.no_event:
            least, most = (scan.kept[f"{column}_{end}"].astype(float) for end in ("least", "most"))
            if least.min() < most.max():
                is_odd, values = True, scan.values_of(self, f"status = 0 AND {column} = 0")
                yield catalog.SEVERAL_NON_EVENTS(self.name, values=values)
        elif is_odd and (unseen := unseen_values(self, scan)):
            values = scan.values_of(self, f"chosen AND {column} IS NULL")
            yield catalog.UNSEEN_VALUES(self.name, values=values, unseen=unseen)
        if is_odd and not positions(self.name, scan.layout.analysis.verbatim):
            yield from self._slips(scan)

    def _slips(self, scan: Scan) -> Iterator[Diagnostic]:
        """What a covariate would be told of these values, less what the settings have settled."""
        values = scan.values_of(self)
        if self.no_event:
            values = {v: n for v, n in values.items() if fold(v) not in ("", *MISSING)}
        effect = "Unless listed, it counts as " + ("missing" if self.no_event else self.unlisted)
        listed = {value: values[value] for value in self.listed if value in values}
        settled = {warning.code for warning in odd_values(self.name, listed, effect)}
        yield from (w for w in odd_values(self.name, values, effect) if w.code not in settled)

    @property
    def variable(self) -> Indicator:
        return Indicator(self.name, None, f"{self.column}_events", f"{self.name}_events")

    @property
    def indicators(self) -> list[Indicator]:
        return [self.variable]

    @property
    def contributions(self) -> dict[str, str]:
        return {self.variable.column: f"coalesce({self.column}, 0)"}

    def measures(self, horizon: float | None = None) -> Sequence[MeanMeasure]:
        return RISK_MEASURES

    def warnings(
        self, whole: Scope, values: Callable[[], Mapping[str, int]]
    ) -> Iterator[Diagnostic]:
        events, patients = (
            sum(whole.total(c, arm) for arm in ARMS) for c in (self.variable.column, "n")
        )
        if self.event and not events:
            yield catalog.NO_EVENT_SEEN(self.name, values=values(), event=list(self.event))
        elif self.event and events == patients:
            yield catalog.ALL_HAVE_EVENT(self.name)

    def method(self, names: Names) -> Iterator[str]:
        if self.no_event:
            event, no_event = (
                enumerated([names.value(self.name, value) for value in side], "or")
                for side in (self.event, self.no_event)
            )
            yield (
                f"For {names.column(self.name)}, {event} was the event, {no_event} was none, and "
                "any other value was missing."
            )
