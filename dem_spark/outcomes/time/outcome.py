"""A status at the end of a follow-up time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dem_spark.checks.diagnostic import Diagnostic, Place
from dem_spark.engine.sql import first_of, is_among, shown, yes_no
from dem_spark.matching.faults import Fault
from dem_spark.outcomes.base import Outcome, fixed_roles, role_clashes
from dem_spark.outcomes.named_values import (
    is_filled,
    is_one_of,
    listed_values,
    sides,
)
from dem_spark.outcomes.time import checks, contrasts, oddities
from dem_spark.outcomes.time.estimator import TimeEstimator
from dem_spark.reading.cleaning.vocabulary import comparable
from dem_spark.reading.names import Names
from dem_spark.stats.assembly import Estimator
from dem_spark.stats.measure import Measure
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.stats.tables import SmallTables, both
from dem_spark.study import formats, limits, parsers, thousands
from dem_spark.study.definition import FREE, Analysis, Study
from dem_spark.study.layout import (
    CENSORED,
    COMPETING,
    ENDS,
    EVENT,
    Indicator,
    Sign,
)
from dem_spark.study.times import Window
from dem_spark.study.values import ARMS, EMPTY
from dem_spark.study.words import listing, truth

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.reading.source import Patients
    from dem_spark.totals.stage import Clusters


def _horizons(value: Any) -> tuple[float, ...]:
    thousands.refuse(value)
    parts = (part for item in parsers.items(value) for part in parsers.items(item))
    horizons = sorted(set(map(parsers.number, parts)))
    if not all(0 <= horizon <= limits.MAGNITUDE for horizon in horizons):
        raise ValueError("takes times from 0 up, in the unit of `time`")
    if len(horizons) > limits.HORIZONS:
        raise ValueError(f"takes up to {limits.HORIZONS} times; `survival` has the risk at all")
    return tuple(horizons)


@dataclass(frozen=True)
class TimeOutcome(Outcome):
    """`name` is the column of the status, and `no_event` has the values that are censored."""

    time: str = ""
    since: str | None = None
    window: Window = field(default_factory=Window)
    stratified: bool = field(default=False, metadata=FREE)

    forms = ("{time: COLUMN}",)
    examples = ("'died=time:days;at:30,365'",)
    readers: ClassVar[Mapping[str, Callable[[Any], Any]]] = {
        "time": parsers.name,
        "since": parsers.name,
        "at": _horizons,
        "event": listed_values,
        "censored": listed_values,
        "stratified": parsers.switch,
    }
    other_side = "censored"
    naming_values = "{event: LABEL, censored: LABEL}"
    has_curves = True

    @classmethod
    def parse(cls, value: Any) -> Outcome | None:
        if not isinstance(value, Mapping) or not set(value) & (set(cls.readers) - {"event"}):
            return None
        if "no_event" in value:
            raise ValueError(
                f"knows {listing(cls.readers)} for follow-up time, not 'no_event'. Name those "
                "values in `censored`"
            )
        keys = parsers.keyed(value, cls.readers, "follow-up time")
        if "time" not in keys:
            raise ValueError("needs `time`: the column of the follow-up time, or of its last day")
        return cls(no_event=keys.pop("censored", ()), **keys)

    def setting(self) -> Any:
        at = [int(horizon) if horizon.is_integer() else horizon for horizon in self.at]
        timing = {"time": self.time, "since": self.since, "at": at, "stratified": self.stratified}
        return {key: value for key, value in timing.items() if value} | sides(self)

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name, *self.dates, *self.durations)

    @property
    def numbers(self) -> dict[str, str]:
        return dict.fromkeys(self.durations, "is a follow-up `time`")

    @property
    def durations(self) -> tuple[str, ...]:
        return () if self.since else (self.time,)

    @property
    def dates(self) -> tuple[str, ...]:
        return (self.since, self.time) if self.since else ()

    @property
    def is_yes_no(self) -> bool:
        return not (self.event and self.no_event)

    @property
    def _event_is_yes(self) -> bool | None:
        """None where the values that are named do not tell which side of a yes/no status it is."""
        said = {truth(word) for word in self.event}
        said |= {None if truth(word) is None else not truth(word) for word in self.no_event}
        return None if len(said) > 1 else next(iter(said), True)

    def contradictions(self, analysis: Analysis) -> Iterator[str]:
        """Outcomes may share their times, and a start date may be matched on."""
        taken = fixed_roles(analysis)
        for other in analysis.outcomes:
            if self.since or other is self or other.name not in other.numbers:
                taken[other.name] = "its status" if other is self else "an outcome"
        durations = dict.fromkeys(
            analysis.durations if self.since else (), "a time with no `since`"
        )
        roles = taken | dict.fromkeys(analysis.keys, "matched on") | {self.since: "`since`"}
        yield from role_clashes(self, "time", self.time, roles | durations, analysis)
        if self.since:
            yield from role_clashes(self, "since", self.since, taken | durations, analysis)
        yield from self.overlaps()

    def ambiguities(self) -> Iterator[str]:
        if self.is_yes_no and self._event_is_yes is None:
            yield (
                f"The status '{self.name}' is yes/no, and {listing(self.listed)} does not say "
                "which is the event. Give both `event` and `censored`, or neither."
            )

    def as_given(self, patients: Patients) -> dict[str, str]:
        length = patients.value(self.time)
        if self.since:
            length = f"datediff({patients.days[self.time]}, {patients.days[self.since]})"
        return super().as_given(patients) | {self.given_time: f"CAST({length} AS DOUBLE)"}

    def as_meant(self, patients: Patients, study: Study) -> str:
        """How the follow-up ended, as a position in `ENDS`."""
        column, kind = self.given, patients.kind(self.name)
        if self.is_yes_no:
            return (
                f"1 - {yes_no(column, kind)}"
                if self._event_is_yes is False
                else yes_no(column, kind)
            )
        known = is_filled(column, kind)
        unknown = sorted(set(map(comparable, study.input.na.given(self.name))))
        if unknown and EMPTY in self.listed:  # see `given_missing`
            word = f"lower(trim({shown(column, kind)}))"
            known += f" AND NOT {is_among(word, 'text', unknown)}"
        censored, event = (is_one_of(column, kind, side) for side in (self.no_event, self.event))
        return first_of([(censored, CENSORED), (event, EVENT), (known, COMPETING)])

    @property
    def lacking(self) -> str:
        """Where the values are named, none is invalid, and an empty cell may have a meaning."""
        return (
            f"{self.given if self.is_yes_no else self.column} IS NULL OR {self.given_time} IS NULL"
        )

    def faults(self, patients: Patients) -> Iterator[Fault]:
        return checks.faults(self, patients)

    def signs(self, patients: Patients) -> dict[str, Sign]:
        return checks.signs(self, patients)

    def suspicions(self, scan: Scan) -> Iterator[Diagnostic]:
        return checks.suspicions(self, scan)

    @property
    def variable(self) -> Indicator:
        """The event, at any time."""
        return Indicator(self.name, None, f"{self.column}_events", f"{self.name}_events", False)

    @property
    def indicators(self) -> list[Indicator]:
        return [self.variable]

    @property
    def keys(self) -> dict[str, str]:
        end, arm = self.column, f"CASE WHEN is_treated THEN 0 WHEN is_control THEN {len(ENDS)} END"
        keys = {
            f"{end}_time": f"CASE WHEN status = 0 THEN {self.given_time} END",
            f"{end}_ending": f"IF(status = 0, {end}, 0) + {arm}",
        }
        if self.cause:
            keys[self.cause] = f"IF(status = 0 AND {end} = {COMPETING}, {self.given}, NULL)"
        return keys

    @property
    def cause(self) -> str:
        return "" if self.is_yes_no else f"{self.column}_cause"

    @property
    def totals_from_keys(self) -> dict[str, str]:
        """An ending tells the group too, which spares the scan two totals."""
        tests = {}
        for i, arm in enumerate(ARMS):
            end = f"{self.column}_ending - {i * len(ENDS)}"
            tests[f"n_{arm}"] = f"{end} BETWEEN 0 AND {len(ENDS) - 1}"
            tests[f"{self.variable.column}_{arm}"] = f"{end} = {EVENT}"
        return {name: f"IF({test}, coalesce(n_patients, 0L), 0L)" for name, test in tests.items()}

    def measures(self, horizon: float | None = None) -> Sequence[Measure]:
        return (contrasts.HAZARD_RATIO,) if horizon is None else contrasts.AT_HORIZON

    def estimator(self, clusters: Clusters) -> Estimator:
        timeline = clusters.timeline(self.name)
        warnings = oddities.time_warnings(timeline.events, self.name, self.time, self.since)
        estimator = TimeEstimator(timeline.events, self, clusters.matched.layout.analysis, warnings)
        estimator.ask(timeline)
        return estimator

    def follow_up_lengths(self, tables: SmallTables) -> dict[str, float]:
        last = max(tables.survival("all", self.name, arm).time.max(initial=0) for arm in ARMS)
        return dict.fromkeys(self.durations, float(last))

    def events(self, tables: SmallTables, row: Row, horizon: float | None) -> tuple[Array, Array]:
        curves = (tables.survival(row["subgroup"], self.name, arm) for arm in ARMS)
        matchable = [curve.events_by(math.inf if horizon is None else horizon) for curve in curves]
        crude = tables.estimates("crude", None, Place.of(row)._replace(time=horizon))
        return np.array(matchable), both("events", crude[self.measures(horizon)[0].name])

    def moment(self, time: float) -> str:
        return f"day {formats.moment(time)}" if self.since else super().moment(time)

    def notes(self, names: Names) -> list[str]:
        time = names.column(self.time)
        sentences = [f"Time is '{time}'."]
        if self.since:
            sentences = [f"Time is counted in days from '{names.column(self.since)}' to '{time}'."]
        if competing := names.competing(self.name):
            sentences.append(f"Competing events: {competing}. The hazard ratio is cause-specific.")
        if not self.at:
            sentences.append("Give `at` for the risks at chosen times.")
        return [" ".join(sentences)]

    def method(self, names: Names) -> Iterator[str]:
        span = f"counted in days from {names.column(self.since)} to" if self.since else "taken from"
        coding, competing = "", names.competing(self.name, quote="")
        if not self.is_yes_no:
            event, censored = (
                names.either(self.name, side) for side in (self.event, self.no_event)
            )
            coding = f"; {event} was the event, and {censored} was censored"
        name, time = names.column(self.name), names.column(self.time)
        yield f"For {name}, follow-up time was {span} {time}{coding}."
        curve, mean, hazard = "one minus the weighted Kaplan–Meier", "event-free time", "hazard"
        if competing:
            yield f"Competing events were: {competing}."
            curve, hazard = "the weighted Aalen–Johansen", "cause-specific hazard"
            mean = "the horizon less the mean time lost to the event"
        yield f"Cumulative incidence was estimated by {curve} estimator."
        if self.at:
            times = ", ".join(map(formats.moment, self.at)) + (" days" if self.since else "")
            yield (
                f"At {times}, we compared the risks by their difference and ratio, and the "
                f"restricted means ({mean}) by their difference."
            )
        yield (
            f"The {hazard} ratio is from a weighted Cox model on the treatment alone, with Efron's "
            "method for ties. Variances are from each patient's influence on the estimate, and "
            "censoring was assumed to be independent in each group."
        )
