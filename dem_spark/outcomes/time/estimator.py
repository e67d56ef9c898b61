"""From the event table of one time outcome to its rows in the small tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.outcomes.rate_measures import FEW_PATIENTS, NO_PERSON_TIME
from dem_spark.outcomes.time import stratified, tabling
from dem_spark.outcomes.time.contrasts import (
    CROSSING,
    HAZARD_RATIO,
    RATES,
    Comparison,
    Estimate,
    measures,
)
from dem_spark.outcomes.time.cox import gauss_rule
from dem_spark.stats import effects
from dem_spark.stats.assembly import Rows
from dem_spark.stats.schemas import Row
from dem_spark.stats.scope import Scope
from dem_spark.stats.shapes import Array
from dem_spark.stats.summary import outcome_figures
from dem_spark.stats.variance import SiteSums, StandardError, sampling_error, unless_noise
from dem_spark.study.definition import Analysis
from dem_spark.study.estimands import CRUDE
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import EventTable, RiskSets

if TYPE_CHECKING:
    from dem_spark.outcomes.time.base import FollowUpOutcome
    from dem_spark.totals.timeline import Timeline

Columns = dict[str, Array]


class TimeEstimator:
    """Its variances need the engine once more, so `ask` comes before any rows."""

    def __init__(
        self,
        events: EventTable,
        outcome: FollowUpOutcome,
        analysis: Analysis,
        warnings: Iterable[Diagnostic] = (),
    ) -> None:
        self._outcome, self._analysis, self._warnings = outcome, analysis, list(warnings)
        table, scopes = events.table, events.scopes
        columns = {name: table[name].to_numpy() for name in table.columns}
        self._cohorts = {0: columns}
        for number, places in table.groupby("subgroup").indices.items() if scopes.subgroups else ():
            self._cohorts[1 + number] = _chosen(columns, places)
        matched = {s: _chosen(rows, rows["round"] >= 0) for s, rows in self._cohorts.items()}
        for number in range(scopes.relaxed):
            matched[scopes.up_to(number)] = _chosen(matched[0], matched[0]["round"] <= number)
        self._matched = {scope: rows for scope, rows in matched.items() if len(rows["time"])}
        self._compared = {
            scope: Comparison(rows, outcome.window) for scope, rows in self._matched.items()
        }
        self._estimates = {
            s: groups.estimates(outcome.horizons) for s, groups in self._compared.items()
        }
        self._unmatched: dict[int, tuple[Comparison, list[Estimate]]] = {}  # of the latest scope
        # What the engine makes of `influence`, by scope and estimate.
        self.cluster_terms = self.site_terms = self.crude_site_terms = pd.DataFrame()
        self._risk_sets: RiskSets | None = None

    def ask(self, timeline: Timeline) -> None:
        if len(influence := self.influence()):
            self.cluster_terms = timeline.cluster_terms(influence)
            if self._analysis.site:
                self.site_terms = timeline.site_terms(influence, crude=False)
        if self._analysis.site and len(influence := self.influence(crude=True)):
            self.crude_site_terms = timeline.site_terms(influence, crude=True)
        if self._outcome.stratified:
            self._risk_sets = timeline.risk_sets(gauss_rule)

    def rows(self, scope: Scope) -> Iterator[Rows]:
        names = {"subgroup": scope.subgroup, "outcome": self._outcome.name}
        sample = scope.sample(self._outcome.indicators[0])
        yield "summary", [scope.matching | names | outcome_figures(sample, tested=False)]
        matched = self.effects(scope.number, sample, scope.site_weights(self._analysis.estimand))
        crude = list(self.crude(scope.number, scope.site_weights(None)))
        for table, part in (("effects", matched), ("crude", crude)):
            yield table, [names | row for row in part[: -len(RATES)]]
        yield "rates", [names | row for row in self._rates(scope.number, matched, crude)]
        if self._risk_sets:
            yield "conditional", [names | stratified.hazard_ratio(self._risk_sets, scope)]
        yield from (("survival", curve) for curve in self._survival(scope.number, scope.subgroup))

    def so_far(self, scope: Scope) -> Iterator[Row]:
        sample = scope.sample(self._outcome.indicators[0])
        own = self.effects(scope.number, sample, scope.site_weights(self._analysis.estimand))
        whole, compared = self._estimates.get(0, ()), self._compared.get(scope.number)
        yield tabling.of_round(own, whole, compared, self._outcome.name)

    def warnings(
        self, whole: Scope, values: Callable[[], Mapping[str, int]]
    ) -> Iterator[Diagnostic]:
        return iter(self._warnings)

    def influence(self, crude: bool = False) -> pd.DataFrame:
        """U of each estimate, for each scope, time and ending. Empty if nothing matched."""
        parts = []
        for scope, rows in (self._cohorts if crude else self._matched).items():
            compared, estimates = (
                self._crude(scope) if crude else (self._compared[scope], self._estimates[scope])
            )
            columns = {
                "scope": np.full(len(rows["time"]), scope, np.int32),
                "time": rows["time"],
                "ending": rows["ending"].astype(np.int32),
            }
            for i, estimate in enumerate(estimates):
                columns[f"u{i}"] = compared.by_row(estimate.influence)
            parts.append(columns)
        names = parts[0] if parts else ()
        table = pd.DataFrame(
            {name: np.concatenate([part[name] for part in parts]) for name in names}
        )
        return table.drop_duplicates(["scope", "time", "ending"]) if parts else table

    def effects(
        self, scope: int, sizes: effects.Groups, site_weights: Array | None = None
    ) -> list[Row]:
        """The rows of the study's estimand. `sizes` are the scope's matched clusters."""
        estimand, rows = self._analysis.estimand, []
        if scope not in self._compared:
            absent = (Estimate(*name) for name in measures(self._outcome.at))
            rows = [
                {**self._row(one, StandardError()), "notes": [effects.NO_PAIRS]} for one in absent
            ]
        heavy = sizes.is_heavy(estimand)
        for i, estimate in enumerate(self._estimates.get(scope, ())):
            compared, notes, error = self._compared[scope], list(estimate.notes), StandardError()
            if estimate.influence is not None:
                u = estimate.influence
                size = np.sum(compared.squares * u**2)
                plain = np.sum(compared.within * u**2) + self.cluster_terms.at[scope, f"u{i}"]
                sites = self._site_sums(site_weights, False, scope, i, size)
                error = sampling_error(math.sqrt(unless_noise(plain, size)), sites, heavy)
                notes = [*([] if heavy else notes), *error.notes]
                if error.value:
                    events = dict(zip(ARMS, compared.events(estimate.time), strict=True))
                    notes += effects.doubts_about(sizes, estimand, events)
                clear = tabling.CLEAR_IN_SUBGROUP if scope else tabling.CLEAR_CROSSING
                if estimate.measure == HAZARD_RATIO and compared.curves_cross(clear):
                    notes.append(CROSSING)
            rows.append({**self._row(estimate, error), "notes": notes})
        return [row | {"estimand": estimand.name} for row in rows]

    def crude(self, scope: int, site_weights: Array | None = None) -> Iterator[Row]:
        """The whole cohort, compared as though it were one cluster."""
        compared, estimates = self._crude(scope)
        n = compared.sizes[:, None, None]
        for i, estimate in enumerate(estimates):
            error = StandardError(notes=() if estimate.influence is None else (FEW_PATIENTS,))
            if estimate.influence is not None and compared.has_enough:
                u, w = estimate.influence, compared.weights
                mean = (w * u).sum(axis=(1, 2), keepdims=True) / n
                deviations = (w * (u - mean) ** 2).sum(axis=(1, 2), keepdims=True)
                # Those who leave before the window opens have no influence, and count all the same.
                deviations += (n - w.sum(axis=(1, 2), keepdims=True)) * mean**2
                plain, size = np.sum(n / (n - 1) * deviations), np.sum(w * u**2)
                sites = self._site_sums(site_weights, True, scope, i, size)
                error = sampling_error(math.sqrt(unless_noise(plain, size)), sites)
            yield tabling.crude_row(estimate, error, compared, self._analysis.alpha)

    def _crude(self, scope: int) -> tuple[Comparison, list[Estimate]]:
        if scope not in self._unmatched:
            rows = self._cohorts[scope]
            rows = rows | dict.fromkeys(("weight", "squares"), rows["patients"])
            if "excess" in rows:
                rows["excess"] = rows["crude_excess"]
            compared = Comparison(rows, self._outcome.window)
            absent = [
                Estimate(*name, notes=[NO_PERSON_TIME]) for name in measures(self._outcome.at)
            ]
            estimates = (
                compared.estimates(self._outcome.horizons) if compared.sizes.all() else absent
            )
            self._unmatched = {scope: (compared, estimates)}
        return self._unmatched[scope]

    def _rates(self, scope: int, matched: list[Row], crude: list[Row]) -> Iterator[Row]:
        """From the rows of all estimates, which end with those of the rates."""
        yield from tabling.rates(matched, self._compared.get(scope), self._analysis.estimand.name)
        yield from tabling.rates(crude, self._crude(scope)[0], CRUDE)

    def _site_sums(
        self, weights: Array | None, crude: bool, scope: int, estimate: int, size: float
    ) -> SiteSums | None:
        if weights is None:
            return None
        terms = self.crude_site_terms if crude else self.site_terms
        return SiteSums(weights, unless_noise(terms.at[scope, f"u{estimate}"], size))

    def _survival(self, scope: int, subgroup: str) -> Iterator[pa.Table]:
        compared = self._compared.get(scope)
        if compared is None or not len(compared.times):
            return
        groups = zip(compared.curves, compared.squares, strict=True)
        errors = [np.sqrt(curve.variance(squares)) for curve, squares in groups]
        name, alpha = self._outcome.name, self._analysis.alpha
        yield from tabling.survival(compared, errors, subgroup, name, alpha)

    def _row(self, estimate: Estimate, error: StandardError) -> Row:
        return tabling.estimate_row(estimate, error, self._analysis.alpha)


def _chosen(columns: Columns, which: Array) -> Columns:
    return {name: column[which] for name, column in columns.items()}
