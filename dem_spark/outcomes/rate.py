"""A count of events, or a cost, over each patient's person-time. See "Rates" in docs/method.md."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic, Place
from dem_spark.engine.sql import double, narrow_parts, plain_real
from dem_spark.matching.faults import Fault
from dem_spark.outcomes.base import Line, Outcome, fixed_roles, role_clashes
from dem_spark.outcomes.continuous import ContinuousOutcome
from dem_spark.outcomes.rate_measures import FEW_PATIENTS, NO_PERSON_TIME, PER_1000, rate_measures
from dem_spark.reading.names import Names
from dem_spark.stats.assembly import Rows
from dem_spark.stats.codes import code_signs, code_warnings, furthest_other
from dem_spark.stats.effects import FEW_EVENTS, NO_PAIRS, doubts_about
from dem_spark.stats.exact import total
from dem_spark.stats.measure import MeanMeasure
from dem_spark.stats.rates import RateSums
from dem_spark.stats.schemas import Row
from dem_spark.stats.scope import Scope
from dem_spark.stats.shapes import Array, Sizes
from dem_spark.stats.sites import site_sums
from dem_spark.stats.summary import outcome_figures
from dem_spark.stats.tables import SmallTables, both
from dem_spark.stats.tolerance import PooledSample
from dem_spark.stats.variance import HEAVY, SiteSums, StandardError, sampling_error, wald
from dem_spark.study import formats, limits, parsers
from dem_spark.study.definition import Analysis
from dem_spark.study.estimands import CRUDE, ESTIMANDS, Estimand
from dem_spark.study.layout import Indicator, Quantity, Rate, Sign
from dem_spark.study.times import TimeUnit
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import SUMS, Sum

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.reading.source import Patients

FEW_WITH_EVENT = (
    "fewer than 10 patients of a group have an event, so the interval may be too narrow"
)


@dataclass(frozen=True)
class RateOutcome(ContinuousOutcome):
    """`summary` takes its count as a continuous outcome, and its effects stand in `rates`."""

    per: str = ""
    unit: TimeUnit | None = None

    forms = ("{per: COLUMN}",)
    examples = ("'visits=per:years_seen;unit:years'",)
    readers: ClassVar[Mapping[str, Callable[[Any], Any]]] = {
        "per": parsers.name,
        "unit": parsers.time_unit,
    }
    table = "rates"
    crude_table = None
    shown_figures = ("events", "person_time", "rate")
    events_label = "Total"  # It may be a cost.

    @classmethod
    def parse(cls, value: Any) -> Outcome | None:
        if not isinstance(value, Mapping) or not ("per" in value or set(value) == {"unit"}):
            return None
        keys = parsers.keyed(value, cls.readers, "a count over person-time")
        if "per" not in keys:
            raise ValueError("needs `per`: the column of each patient's person-time")
        return cls(**keys)

    def setting(self) -> Any:
        return {"per": self.per, "unit": self.unit.name} if self.unit else {"per": self.per}

    @property
    def columns(self) -> tuple[str, ...]:
        return self.name, self.per

    @property
    def numbers(self) -> dict[str, str]:
        return {self.name: "is the count of a rate", self.per: "is the person-time in `per`"}

    @property
    def units(self) -> dict[str, TimeUnit]:
        return {self.per: self.unit} if self.unit else {}

    @property
    def time_unit(self) -> TimeUnit | None:
        return self.unit

    def contradictions(self, analysis: Analysis) -> Iterator[str]:
        """Outcomes may share their person-time, which may also be a follow-up time or a mean."""
        roles = fixed_roles(analysis) | dict.fromkeys(analysis.dates, "a date of a follow-up")
        roles |= {
            o.value_column: "an outcome" for o in analysis.outcomes if o.name not in o.numbers
        }
        return role_clashes(self, "per", self.per, roles | {self.name: "its count"}, analysis)

    @property
    def _time(self) -> Quantity:
        return Quantity(f"{self.name}_per", f"{self.column}_per")

    @property
    def _product(self) -> Quantity:
        """Each patient's count times their person-time."""
        return Quantity(f"{self.name}_product", f"{self.column}_product", auxiliary=True)

    @property
    def _with_event(self) -> Indicator:
        column, stored = f"{self.column}_with_event", f"{self.name}_with_event"
        return Indicator(self.name, None, column, stored, by_site=False)

    def as_given(self, patients: Patients) -> dict[str, str]:
        time = plain_real(patients.column(self.per))
        return super().as_given(patients) | {self.given_time: time}

    @property
    def lacking(self) -> str:
        return f"{self.given} IS NULL OR {self.given_time} IS NULL"

    def faults(self, patients: Patients) -> Iterator[Fault]:
        def explain(name: str, what: str, scan: Scan, rows: str) -> str:
            place = scan.source.locate(name, lambda value: value.lower().startswith(("-", "inf")))
            return (
                f"The {what} is negative, infinite or beyond {limits.MAGNITUDE:g} in "
                f"{rows}{place}. Correct it, list a code for unknown in `na`, or leave those rows "
                "out with `where`."
            )

        for column, name, what in (
            (self.given, self.name, f"count '{self.name}'"),
            (self.given_time, self.per, f"person-time '{self.per}' of '{self.name}'"),
        ):
            yield Fault(f"NOT ({_is_valid(column)})", partial(explain, name, what), True)

    def signs(self, patients: Patients, analysis: Analysis) -> dict[str, Sign]:
        return code_signs(self.given, "max") | code_signs(self.given_time, "max")

    def suspicions(self, scan: Scan) -> Iterator[Diagnostic]:
        for column, name in ((self.given, self.name), (self.given_time, self.per)):
            yield from code_warnings(scan, column, name, "max", gap=1)
        longest = furthest_other(scan, self.given_time, "max")
        if self.unit and longest > limits.YEARS_OF_LIFE * self.unit.per_year:
            yield catalog.LONGER_THAN_A_LIFE(
                self.per, years=str(limits.YEARS_OF_LIFE), unit=self.unit.name
            )

    @property
    def indicators(self) -> list[Indicator]:
        return [self._with_event]

    @property
    def quantities(self) -> list[Quantity]:
        return list(self.rate)

    @property
    def rate(self) -> Rate:
        return Rate(self.variable, self._time, self._product)

    @property
    def contributions(self) -> dict[str, str]:
        y, t = (f"IF({_is_valid(c)}, {c}, 0D)" for c in (self.given, self.given_time))
        return {
            self.column: y,
            self._time.column: t,
            self._product.column: f"{y} * {t}",
            self._with_event.column: f"CAST({y} > 0 AS INT)",
        }

    @property
    def cluster_terms(self) -> dict[str, str]:
        """Its totals, and the products of a cluster's four sums with each other."""
        parts = (f"{part}_{arm}" for q in self.quantities for part in q.stored for arm in ARMS)
        terms = super().cluster_terms | {part: part for part in parts}
        quantities = {"y": self.variable, "t": self._time}
        for pair, names in self._products.items():
            value = " * ".join(f"({quantities[what].total(arm)})" for arm, what in pair)
            terms |= dict(zip(names, narrow_parts(f"({value})"), strict=True))
        return terms

    @property
    def _products(self) -> dict[tuple[Sum, Sum], list[str]]:
        """For each two of a cluster's sums, the names of the two parts of their product."""
        pairs = enumerate(combinations_with_replacement(SUMS, 2))
        return {pair: [f"{self.column}_pair{i}_{part}" for part in (1, 2)] for i, pair in pairs}

    def measures(self, horizon: float | None = None) -> Sequence[MeanMeasure]:
        return rate_measures(self.unit)

    def rows(self, scope: Scope) -> Iterator[Rows]:
        names = {"subgroup": scope.subgroup, "outcome": self.name}
        yield "summary", [scope.matching | names | outcome_figures(scope.sample(self.variable))]
        yield "rates", [names | row for row in (*self._matched(scope), *self._unmatched(scope))]

    def so_far(self, scope: Scope) -> Iterator[Row]:
        row = self._matched(scope)[0]
        events = {f"events_{arm}": row[f"with_event_{arm}"] for arm in ARMS}
        yield row | events | {"outcome": self.name}

    def _matched(self, scope: Scope) -> list[Row]:
        estimand, sample = scope.analysis.estimand, scope.sample(self._with_event)
        counts = {arm: round(sample.total(arm)) for arm in ARMS}
        facts = {"estimand": estimand.name} | {f"with_event_{a}": n for a, n in counts.items()}
        size = sample.mass(estimand)
        if not size:
            return [facts | {"measure": m.name, "notes": [NO_PAIRS]} for m in self.measures()]
        sums = self._sums(scope)
        events = {arm: (counts[arm], sample.weighted_sum(estimand, arm) / size) for arm in ARMS}
        doubts = doubts_about(sample, estimand, events)
        doubts = [FEW_WITH_EVENT if doubt == FEW_EVENTS else doubt for doubt in doubts]
        no_interval = HEAVY if sample.is_heavy(estimand) else None
        return [facts | row for row in self._compare(sums, scope, estimand, no_interval, doubts)]

    def _sums(self, scope: Scope) -> RateSums | PooledSample:
        if scope.weighed:
            return scope.pooled(scope.weighed.rates, self.column)
        table = scope.moments
        n = {arm: table[f"n_{arm}"].to_numpy(float) for arm in ARMS}
        h = Sizes(table.clusters.to_numpy(float), n).h(scope.analysis.estimand)
        products = {pair: _by_row(table, names) for pair, names in self._products.items()}
        return RateSums(n, {arm: h / n[arm] for arm in ARMS}, self._totals(table), products)

    def _unmatched(self, scope: Scope) -> list[Row]:
        """The crude rows: the whole cohort, compared as though it were one cluster."""
        n = {arm: np.array([float(scope.total("n", arm))]) for arm in ARMS}
        totals = {key: np.array([total(rows)]) for key, rows in self._totals(scope.sizes).items()}
        products = {(one, other): totals[one] * totals[other] for one, other in self._products}
        sums = RateSums(n, dict.fromkeys(ARMS, np.ones(1)), totals, products)
        no_interval = FEW_PATIENTS if np.minimum(*n.values())[0] < 10 else None
        facts = {f"with_event_{arm}": scope.total(self._with_event.column, arm) for arm in ARMS}
        rows = self._compare(sums, scope, None, no_interval, [])
        return [{"estimand": CRUDE, **facts, **row} for row in rows]

    def _totals(self, table: pd.DataFrame) -> dict[Sum, Array]:
        count, time = self.variable, self._time
        parts = {"y": count.sums, "t": time.sums, "yy": count.squares, "tt": time.squares}
        return {
            (arm, what): _by_row(table, [f"{name}_{arm}" for name in names])
            for what, names in (parts | {"yt": self._product.sums}).items()
            for arm in ARMS
        }

    def _compare(
        self,
        sums: RateSums | PooledSample,
        scope: Scope,
        estimand: Estimand | None,
        no_interval: str | None,
        doubts: list[str],
    ) -> Iterator[Row]:
        """A row for each measure. `no_interval` is the reason, if there is to be none."""
        events, time = ({arm: sums.weighted(arm, what) for arm in ARMS} for what in "yt")
        rates = {a: events[a] / time[a] for a in ARMS if time[a] > events[a] / limits.MAGNITUDE}
        figures = {
            f"{name}_{arm}": value
            for name, values in zip(self.shown_figures, (events, time, rates), strict=True)
            for arm, value in values.items()
        }
        for measure in self.measures():
            reasons = map(measure.undefined, rates.values()) if len(rates) > 1 else [NO_PERSON_TIME]
            if undefined := next(filter(None, reasons), None):
                yield figures | {"measure": measure.name, "notes": [undefined]}
                continue
            # A patient's influence on the measure is this slope times y - rate * t.
            slope = {arm: measure.slope(rates[arm]) / time[arm] for arm in ARMS}
            error = StandardError(notes=(no_interval,) if no_interval else ())
            if not no_interval:
                plain = math.sqrt(sums.variance(rates, slope))
                error = sampling_error(plain, self._site_sums(scope, estimand, rates, slope))
            value = measure.link(rates["treated"]) - measure.link(rates["control"])
            notes = [*error.notes, *(doubts if error.value else ())]
            yield figures | wald(measure, value, error, scope.analysis.alpha) | {"notes": notes}

    def _site_sums(
        self,
        scope: Scope,
        estimand: Estimand | None,
        rates: dict[str, float],
        slope: dict[str, float],
    ) -> SiteSums | None:
        if not scope.sites:
            return None
        count, time = (scope.sites.outcome(estimand, q.column) for q in (self.variable, self._time))
        on_count = {arm: slope[arm] * total(count.weights[arm]) for arm in ARMS}
        on_time = {arm: -rates[arm] * on_count[arm] for arm in ARMS}
        return site_sums([(count, on_count), (time, on_time)])

    def follow_up_lengths(self, tables: SmallTables) -> dict[str, float]:
        time = both("person_time", self._stored(tables, [CRUDE], "all")).sum()
        return {self.per: time / max(both("n", tables.rows("summary")[0]).sum(), 1)}

    def events(self, tables: SmallTables, row: Row, horizon: float | None) -> tuple[Array, Array]:
        """They are the patients with an event, who are few whenever the events are."""
        matched, crude = (
            self._stored(tables, names, row["subgroup"]) for names in (ESTIMANDS, [CRUDE])
        )
        return both("with_event", matched), both("with_event", crude)

    def weighted_events(
        self, tables: SmallTables, row: Row, horizon: float | None, estimand: Estimand
    ) -> Array:
        return both("events", self._stored(tables, [estimand.name], row["subgroup"]))

    def given_away(self, tables: SmallTables, events: Array, others: Array) -> tuple[bool, bool]:
        """Only a group whose counts are 0 or 1 tells how many had no event."""
        crude = self._stored(tables, [CRUDE], "all")
        return True, bool((both("events", crude) == both("with_event", crude)).any())

    def _stored(self, tables: SmallTables, estimands: Iterable[str], subgroup: str) -> Row:
        """The row of the rate ratio, under whichever of these estimands the result has."""
        rows = (tables.estimates(self.table, e, Place(subgroup, self.name)) for e in estimands)
        return next(filter(None, rows))[self.measures()[0].name]

    def lines(self, estimand: Estimand) -> list[Line]:
        return self.estimand_lines()

    def estimand_lines(self) -> list[Line]:
        rate, per_year = self.measures()[0].compares, self.unit.per_year if self.unit else 1
        assert rate
        time = "Person-years" if self.unit else "Person-time"
        return [
            Line("Total, weighted", lambda row, arm: formats.mean(row[f"events_{arm}"])),
            Line(
                f"{time}, weighted",
                lambda row, arm: formats.mean(row[f"person_time_{arm}"] / per_year),
            ),
            Line(f"Rate{rate.unit}", lambda row, arm: rate.text(row[f"rate_{arm}"])),
        ]

    def notes(self, names: Names) -> list[str]:
        start = f"Person-time is '{names.column(self.per)}'"
        if self.unit:
            return [f"{start}, in {self.unit.name}. Rates and their difference are{PER_1000}."]
        return [f"{start}. Rates are per one unit of it; give `unit` for rates{PER_1000}."]

    def method(self, names: Names) -> Iterator[str]:
        unit = f", in {self.unit.name}" if self.unit else ""
        yield (
            f"For {names.column(self.name)}, each group's rate was its weighted total over its "
            f"weighted person-time ({names.column(self.per)}{unit}), and we compared the rates by "
            "their ratio and difference. Variances are from each patient's influence on the "
            "estimate, so they assume no Poisson distribution."
        )


def _is_valid(column: str) -> str:
    return f"{column} BETWEEN 0 AND {double(limits.MAGNITUDE)}"


def _by_row(table: pd.DataFrame, parts: list[str]) -> Array:
    return np.array([total(row) for row in table[parts].to_numpy(float)])
