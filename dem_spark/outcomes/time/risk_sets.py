"""From one outcome's appearances in risk sets to its rows in the small tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.outcomes.rate_measures import FEW_PATIENTS
from dem_spark.outcomes.time import censoring, oddities, tabling
from dem_spark.outcomes.time.appearances import AppearanceComparison
from dem_spark.outcomes.time.contrasts import CROSSING, HAZARD_RATIO, RATES, Estimate, measures
from dem_spark.stats import effects
from dem_spark.stats.assembly import Rows
from dem_spark.stats.schemas import Row
from dem_spark.stats.scope import Scope
from dem_spark.stats.shapes import Array
from dem_spark.stats.variance import SiteSums, StandardError, sampling_error, unless_noise
from dem_spark.study.estimands import CRUDE
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import Influence, PersonSums

if TYPE_CHECKING:
    from dem_spark.outcomes.time.base import FollowUpOutcome
    from dem_spark.totals.risk_sets.histories import Histories


class _Analysed:
    """One matching's estimates in each scope that has pairs, and the sums for their variances."""

    def __init__(self, histories: Histories, outcome: FollowUpOutcome, crude: bool) -> None:
        self._horizons, self._has_sites = outcome.at, bool(histories.analysis.site)
        tables = dict(list(histories.events().groupby("scope")))
        self.compared = {
            scope: AppearanceComparison({n: table[n].to_numpy() for n in table}, outcome.window)
            for scope, table in tables.items()
        }
        self._estimates = {s: one.estimates(outcome.horizons) for s, one in self.compared.items()}
        self.sums = PersonSums(pd.DataFrame(), pd.DataFrame(), pd.DataFrame())
        if tables:
            terms = None if crude else censoring.terms(tables[0], outcome.window)
            self.sums = histories.sums(self._influence(tables, terms, with_bands=not crude))

    def _influence(
        self, tables: Mapping[int, pd.DataFrame], terms: pd.DataFrame | None, with_bands: bool
    ) -> Influence:
        parts, bands = [], dict[str, Array]()
        for scope, compared in self.compared.items():
            own = {f"u{i}": one.influence for i, one in enumerate(self._estimates[scope])}
            if with_bands:
                bands = {f"band{i}": u for i, u in enumerate(compared.on_bands(self._horizons))}
            keys = tables[scope][["scope", "time", "ending"]]
            keys = keys.astype({"scope": np.int32, "time": float, "ending": np.int32})
            parts.append(keys.assign(**{n: compared.by_row(u) for n, u in (own | bands).items()}))
        table = pd.concat(parts, ignore_index=True)
        if terms is None:
            return Influence(table, list(own), list(bands), {})
        table = table.merge(terms[["time", "ending", *censoring.LINEAR]], how="left").fillna(0)
        return Influence(table, list(own), list(bands), censoring.BY_PERSON)

    def estimates(self, scope: int) -> list[Estimate]:
        absent = [Estimate(*name, notes=[effects.NO_PAIRS]) for name in measures(self._horizons)]
        return self._estimates.get(scope, absent)

    def error(self, scope: int, number: int, heavy: bool) -> StandardError:
        """The variance is Σ(Σz)² over people."""
        compared, name = self.compared[scope], f"u{number}"
        influence = self._estimates[scope][number].influence
        assert influence is not None
        size = np.sum(compared.weights * np.abs(influence)) ** 2 / compared.sizes.sum()
        plain, sites = unless_noise(self.sums.squares.at[scope, name], size), None
        if self._has_sites:
            own = self.sums.sites[self.sums.sites.scope == scope]
            squares = unless_noise(math.fsum(own[name] ** 2), size)
            sites = SiteSums(own.weight.to_numpy(float), squares)
        return sampling_error(math.sqrt(plain), sites, heavy)

    def band_errors(self, scope: int) -> Array:
        """The risk's standard error by group and time, or NaN where it was not computed."""
        compared = self.compared[scope]
        errors = np.full((len(ARMS), len(compared.times)), np.nan)
        for i, steps in enumerate(compared.band_steps(self._horizons)):
            for group, step in ((group, step) for group, step in enumerate(steps) if step >= 0):
                variance = self.sums.squares.at[scope, f"band{i}_{ARMS[group]}"]
                errors[group, step] = math.sqrt(variance) * (compared.curves[group].risk[step] < 1)
        return errors


class RiskSetEstimator:
    """`histories` gives those of the crude matching if it is asked with True."""

    def __init__(self, histories: Callable[[bool], Histories], outcome: FollowUpOutcome) -> None:
        matched, crude = histories(False), histories(True)
        self._outcome, self._analysis = outcome, matched.analysis
        self._matched = _Analysed(matched, outcome, crude=False)
        self._crude = _Analysed(crude, outcome, crude=True)
        self._digits = matched.digits or crude.digits

    def rows(self, scope: Scope) -> Iterator[Rows]:
        names = {"subgroup": scope.subgroup, "outcome": self._outcome.name}
        compared, alpha = self._matched.compared.get(scope.number), self._analysis.alpha
        summary: Row = {**scope.matching, **names}
        for arm, expected in zip(ARMS, compared.expected if compared else (), strict=False):
            summary |= {f"expected_{arm}": expected, f"mean_{arm}": expected / summary["pairs"]}
        yield "summary", [summary]
        matched, crude = list(self._effects(scope)), list(self._crude_effects(scope))
        for table, part in (("effects", matched), ("crude", crude)):
            yield table, [names | row for row in part[: -len(RATES)]]
        for part, analysed, estimand in (
            (matched, self._matched, self._analysis.estimand.name),
            (crude, self._crude, CRUDE),
        ):
            rates = tabling.rates(part, analysed.compared.get(scope.number), estimand)
            yield "rates", [names | row for row in rates]
        if compared:
            errors = self._matched.band_errors(scope.number)
            curves = tabling.survival(compared, errors, scope.subgroup, self._outcome.name, alpha)
            yield from (("survival", curve) for curve in curves)

    def so_far(self, scope: Scope) -> Iterator[Row]:
        compared, whole = self._matched.compared.get(0), self._matched.estimates(0)
        yield tabling.of_round(list(self._effects(scope)), whole, compared, self._outcome.name)

    def warnings(
        self, whole: Scope, values: Callable[[], Mapping[str, int]]
    ) -> Iterator[Diagnostic]:
        if self._digits:
            yield catalog.ROUNDED_TIMES(self._outcome.name, digits=str(self._digits))
        if compared := self._matched.compared.get(0):
            assert whole.census
            days = whole.census.days.day.to_numpy(float)
            yield from oddities.appearance_warnings(compared.times, self._outcome)
            yield from oddities.treatment_day_warnings(days, compared.times, self._analysis)
        if len(by_value := self._matched.sums.values):
            yield from censoring.warnings_from(by_value, self._outcome, self._analysis)

    def _effects(self, scope: Scope) -> Iterator[Row]:
        matched, number, people = self._matched, scope.number, scope.people
        assert people
        heavy = people.is_heavy()
        for i, estimate in enumerate(matched.estimates(number)):
            notes, error = list(estimate.notes), StandardError()
            if estimate.influence is not None:
                compared, error = matched.compared[number], matched.error(number, i, heavy)
                notes = [*([] if heavy else notes), *error.notes]
                if error.value:
                    events = dict(zip(ARMS, compared.events(estimate.time), strict=True))
                    sizes = {arm: (people.ess(arm) or 0, people.matchable(arm)) for arm in ARMS}
                    notes += effects.doubts_from(sizes, events)
                if estimate.measure == HAZARD_RATIO:
                    clear = tabling.CLEAR_IN_SUBGROUP if number else tabling.CLEAR_CROSSING
                    if compared.bands_cross(matched.band_errors(number), clear):
                        notes.append(CROSSING)
            row = tabling.estimate_row(estimate, error, self._analysis.alpha)
            yield row | {"notes": notes, "estimand": self._analysis.estimand.name}

    def _crude_effects(self, scope: Scope) -> Iterator[Row]:
        assert scope.people
        compared, heavy = self._crude.compared.get(scope.number), scope.people.is_heavy(crude=True)
        for i, estimate in enumerate(self._crude.estimates(scope.number)):
            error = StandardError(notes=() if estimate.influence is None else (FEW_PATIENTS,))
            if compared and estimate.influence is not None and compared.has_enough:
                error = self._crude.error(scope.number, i, heavy)
            yield tabling.crude_row(estimate, error, compared, self._analysis.alpha)
