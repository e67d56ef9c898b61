"""What a time outcome is, whether it comes as a time and a status or as dates."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dem_spark.checks.diagnostic import Place
from dem_spark.engine.sql import double
from dem_spark.errors import raise_problems
from dem_spark.outcomes.base import Outcome, fixed_roles, role_clashes
from dem_spark.outcomes.rate_measures import rate_measures
from dem_spark.outcomes.time import axis, censoring, contrasts, keys, oddities, wording
from dem_spark.outcomes.time.estimator import TimeEstimator
from dem_spark.outcomes.time.risk_sets import RiskSetEstimator
from dem_spark.outcomes.time.stratified import STRATIFIED_HAZARD_RATIO
from dem_spark.reading.names import Names
from dem_spark.stats.assembly import Estimator
from dem_spark.stats.measure import MeanMeasure, Measure
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.stats.tables import SmallTables, both
from dem_spark.study import parsers
from dem_spark.study.definition import FREE, Analysis
from dem_spark.study.estimands import Estimand
from dem_spark.study.layout import ENDS, EVENT, Indicator
from dem_spark.study.times import DAYS, Day, Length, TimeUnit, Window, columns_among
from dem_spark.study.values import ARMS

if TYPE_CHECKING:
    from dem_spark.reading.source import Patients
    from dem_spark.totals.stage import Clusters


@dataclass(frozen=True)
class FollowUpOutcome(Outcome):
    """`at` and `window` are in the unit of the time. A row's `column` is a position in `ENDS`."""

    since: Day | None = None
    until: tuple[Day, ...] = ()
    competing: tuple[str, ...] = ()
    unit: TimeUnit | None = None
    stratified: bool = field(default=False, metadata=FREE)
    # Those times of `at` and `window` that were typed with a unit.
    typed: tuple[Length, ...] = field(default=(), metadata=FREE)
    # Only the data tell, so this is settled before the scan, and dates then set `unit` to days.
    has_dates: bool = field(default=False, metadata=FREE, compare=False)
    # In risk sets the clock starts anew with each match, so a row's time is its last day.
    from_the_match: bool = field(default=False, metadata=FREE)

    has_curves = True
    time_key: ClassVar[str]  # the key that declares this kind

    # Its settings

    @classmethod
    def with_defaults(cls, value: Any, follow_up: Mapping[str, Any]) -> Any:
        is_own = isinstance(value, Mapping) and cls.time_key in value
        return {**follow_up, **value} if is_own else value

    @classmethod
    def fields_from(cls, value: Mapping[str, Any], what: str) -> dict[str, Any]:
        """The keys as they are read. Until the data say otherwise, a time with no unit is days."""
        read = parsers.keyed(keys.without_unset(value), cls.readers, what)
        unit, horizons, edges = read.get("unit", DAYS), read.get("at", ()), read.get("window", ())
        read["at"] = tuple(sorted({horizon.measured_in(unit) for horizon in horizons}))
        read["window"] = window = Window(*(edge.measured_in(unit) for edge in edges))
        if window.start >= window.end:
            raise ValueError(
                f"`window` from {edges[0].words} to {edges[1].words} holds no time. Give [from, "
                "to] with the earlier time first, and null for an open end"
            )
        typed = {length for length in (*horizons, *edges) if length.unit}
        return read | {"typed": tuple(sorted(typed))}

    def setting(self) -> Any:
        def days(listed: Sequence[Day | None]) -> list[Any]:
            return [day.isoformat() if isinstance(day, date) else day for day in listed]

        edges = [self._length(edge).setting() if edge < math.inf else None for edge in self.window]
        settings = {
            "since": days([self.since])[0],
            "at": [self._length(horizon).setting() for horizon in self.at],
            "until": days(self.until),
            "competing": list(self.competing),
            "window": None if self.window.is_whole else edges,
            "unit": self.unit and self.unit.name,
            "stratified": self.stratified,
        }
        return {key: value for key, value in settings.items() if value}

    def _length(self, time: float) -> Length:
        typed = (one for one in self.typed if one.measured_in(self.time_unit or DAYS) == time)
        return next(typed, Length(float(time)))

    @property
    def horizons(self) -> dict[float, float]:
        """Among days, `1 year` is 365.25 and ends with day 365."""
        converted = {one.measured_in(DAYS) for one in self.typed if one.unit != DAYS}
        whole = converted if self.time_unit == DAYS else ()
        return {at: math.floor(at) if at in whole else at for at in self.at}

    @property
    def time_unit(self) -> TimeUnit | None:
        return self.unit

    @property
    @abstractmethod
    def ends(self) -> tuple[str, ...]:
        """The columns of its own with the end of a follow-up."""

    @property
    def limits(self) -> tuple[str, ...]:
        """The other columns that can end a follow-up."""
        return (*self.competing, *columns_among(self.until))

    @property
    def event_days(self) -> tuple[str, ...]:
        return self.competing

    @property
    def units(self) -> dict[str, TimeUnit]:
        return dict.fromkeys((*self.ends, *self.limits), self.unit) if self.unit else {}

    @property
    def days(self) -> tuple[Day | None, ...]:
        return self.since, *self.until, *self.dates

    def in_risk_sets(self) -> Outcome:
        return replace(self, from_the_match=True)

    def on_axis(self, on_calendar: bool) -> Outcome:
        if on_calendar and self.unit not in (None, DAYS):
            raise_problems([axis.wrong_unit(self)])
        if self.typed and not (on_calendar or self.unit):
            raise_problems([axis.unknown_unit(self)])
        return replace(self, has_dates=on_calendar, unit=DAYS if on_calendar else self.unit)

    def _design_clashes(self, analysis: Analysis) -> Iterator[str]:
        if self.since:
            yield (
                f"'{self.name}' has `since`, but with `treated_on` each clock starts on the day of "
                "the match. Remove `since`; the day from which one may be matched belongs in "
                "`eligible_from`."
            )
        if analysis.treated_on in self.until:
            yield (
                f"'{analysis.treated_on}' is in `until` of '{self.name}', which would end the "
                "follow-up of the treated as it starts. Remove it: a control is censored when "
                "treated anyway."
            )

    def day_clashes(self, analysis: Analysis) -> Iterator[str]:
        """Outcomes may share their days, and the start or a limit may be matched on."""
        if self.from_the_match:
            yield from self._design_clashes(analysis)
        if self.stratified and (self.from_the_match or analysis.tolerances):
            yield (
                f"'{self.name}' is `stratified`, but with "
                f"`{'treated_on' if self.from_the_match else 'within'}` a cluster is no matched "
                "set. Remove `stratified`."
            )
        taken = fixed_roles(analysis) | dict.fromkeys(analysis.durations, "a time with no `since`")
        taken |= {o.value_column: "an outcome" for o in analysis.outcomes if o.value_column}
        for column in columns_among((self.since,)):
            yield from role_clashes(self, "since", column, taken, analysis)
        if not self.since:
            taken = {name: role for name, role in taken.items() if name not in analysis.durations}
        for key, days in (("competing", self.competing), ("until", self.until)):
            for column in columns_among(days):
                if (key, column) != ("until", analysis.treated_on):
                    roles = taken | {self.since: "`since`"}
                    yield from role_clashes(self, key, column, roles, analysis)

    def merged_with(self, other: Outcome) -> FollowUpOutcome:
        assert isinstance(other, FollowUpOutcome)
        return replace(
            super().merged_with(other),
            typed=tuple(dict.fromkeys(self.typed + other.typed)),
            stratified=self.stratified or other.stratified,
        )

    # Its rows

    @property
    @abstractmethod
    def on_calendar(self) -> bool:
        """Whether its days are dates, and not numbers on one axis."""

    @property
    def given_until(self) -> str:
        """Our name for the time at which `until` censors a row."""
        return f"{self.given_time}_until"

    @property
    def given_competing(self) -> str:
        """Our name for the time of a row's first event of `competing`."""
        return f"{self.given_time}_competing"

    def times_given(self, patients: Patients) -> dict[str, str]:
        """The columns of those two times, where it has them."""
        days = {self.given_until: self.until, self.given_competing: self.competing}
        return {name: axis.earliest(self, patients, some) for name, some in days.items() if some}

    @property
    def unfollowed(self) -> str | None:
        return f"{self.given_until} < 0" if self.until and not self.from_the_match else None

    # Its totals

    @property
    def variable(self) -> Indicator | None:
        """The event, at any time of the window. In risk sets that depends on the match."""
        if self.from_the_match:
            return None
        return Indicator(self.name, None, f"{self.column}_events", f"{self.name}_events", False)

    @property
    def indicators(self) -> list[Indicator]:
        return [self.variable] if self.variable else []

    @property
    def keys(self) -> dict[str, str]:
        """They ignore the window, which is applied to the sums."""
        end, arm = self.column, f"CASE WHEN is_treated THEN 0 WHEN is_control THEN {len(ENDS)} END"
        return {
            f"{end}_time": f"CASE WHEN status = 0 THEN {self.given_time} END",
            f"{end}_ending": f"IF(status = 0, {end}, 0) + {arm}",
        }

    @property
    def totals_from_keys(self) -> dict[str, str]:
        """An ending tells the group too, which spares the scan two totals."""
        if not self.variable:
            return {}
        tests, inside, time = {}, "", f"{self.column}_time"
        if not self.window.is_whole:
            after, up_to = self.window.bounds
            inside = f" AND {time} > {double(after)}"
            inside += f" AND {time} <= {double(up_to)}" if up_to < math.inf else ""
        for i, arm in enumerate(ARMS):
            end = f"{self.column}_ending - {i * len(ENDS)}"
            tests[f"n_{arm}"] = f"{end} BETWEEN 0 AND {len(ENDS) - 1}"
            tests[f"{self.variable.column}_{arm}"] = f"{end} = {EVENT}{inside}"
        return {name: f"IF({test}, coalesce(n_patients, 0L), 0L)" for name, test in tests.items()}

    # Its estimates

    def measures(self, horizon: float | None = None) -> Sequence[Measure]:
        if horizon is None:
            return (contrasts.HAZARD_RATIO,)
        return contrasts.at_horizon(self.time_unit)

    @property
    def rate_measures(self) -> Sequence[MeanMeasure]:
        return rate_measures(self.time_unit)

    @property
    def conditional_measures(self) -> Sequence[Measure]:
        return (STRATIFIED_HAZARD_RATIO,) if self.stratified else ()

    def estimator(self, clusters: Clusters) -> Estimator:
        if self.from_the_match:
            return RiskSetEstimator(partial(clusters.histories, self), self)
        timeline, analysis = clusters.timeline(self.name), clusters.matched.layout.analysis
        warnings = [
            *oddities.time_warnings(timeline.events, self),
            *censoring.censoring_warnings(timeline.events, self, analysis, timeline.by_value),
        ]
        estimator = TimeEstimator(timeline.events, self, analysis, warnings)
        estimator.ask(timeline)
        return estimator

    def follow_up_lengths(self, tables: SmallTables) -> dict[str, float]:
        last = max(tables.survival("all", self.name, arm).time.max(initial=0) for arm in ARMS)
        return {} if wording.has_start(self) and self.time_unit else {self.ends[0]: float(last)}

    def events(self, tables: SmallTables, row: Row, horizon: float | None) -> tuple[Array, Array]:
        curves = (tables.survival(row["subgroup"], self.name, arm) for arm in ARMS)
        matchable = [curve.events_by(math.inf if horizon is None else horizon) for curve in curves]
        crude = tables.estimates("crude", None, Place.of(row)._replace(time=horizon))
        return np.array(matchable), both("events", crude[self.measures(horizon)[0].name])

    def weighted_events(
        self, tables: SmallTables, row: Row, horizon: float | None, estimand: Estimand
    ) -> Array:
        curves = (tables.survival(row["subgroup"], self.name, arm) for arm in ARMS)
        last = math.inf if horizon is None else horizon
        return np.array([curve.weighted_events_by(last) for curve in curves])

    def followed(self, tables: SmallTables, row: Row) -> Array:
        curves = (tables.survival(row["subgroup"], self.name, arm) for arm in ARMS)
        return np.array([sum(curve.totals) for curve in curves])

    # Its words

    def moment(self, time: float) -> str:
        length = self._length(time)
        if length.unit or self.time_unit:
            return length._replace(unit=length.unit or self.time_unit).words
        return super().moment(time)

    @abstractmethod
    def definition(self, names: Names, quote: str) -> str:
        """How its time and its event were taken from the columns, as a clause."""

    def time_axis(self, names: Names, unit: TimeUnit | None = None) -> str:
        unit = unit or self.time_unit
        start = f" since {wording.start(self, names, '')}" if wording.has_start(self) else ""
        if unit:
            return unit.name.capitalize() + start
        return f"Time{start}" if start or len(self.ends) > 1 else names.column(self.ends[0])

    def competing_events(self, names: Names, quote: str = "'") -> str:
        return wording.columns(self.competing, names, quote, "and")

    def notes(self, names: Names) -> list[str]:
        return [" ".join(wording.notes(self, names))]

    def method(self, names: Names) -> Iterator[str]:
        return wording.method(self, names)
