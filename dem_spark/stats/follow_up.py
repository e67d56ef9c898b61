"""From the departures of one time outcome to its rows in the small tables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dem_spark.matching.tallies import Departures
from dem_spark.stats import effects
from dem_spark.stats.contrasts import CROSSING, Comparison, Estimate, measures
from dem_spark.stats.curves import still_there
from dem_spark.stats.odd_times import time_warnings
from dem_spark.stats.schemas import SCHEMAS
from dem_spark.stats.shapes import Array, Sizes
from dem_spark.stats.variance import Error, SiteSums, sampling_error, wald
from dem_spark.study.definition import Analysis
from dem_spark.study.layout import CENSORED, COMPETING, EVENT
from dem_spark.study.values import ARMS
from dem_spark.study.words import Notice

Row = dict[str, Any]
Columns = dict[str, Array]

# In standard errors. Subgroups are many, and each is another chance of a false alarm.
_CLEAR_CROSSING, _CLEAR_IN_SUBGROUP = 3.0, 3.5


class FollowUp:
    """Hand `influence()` to the engine, and add the terms that it gives, before `effects`."""

    def __init__(self, departures: Departures, name: str, analysis: Analysis) -> None:
        self._departures, self._analysis = departures, analysis
        (self._outcome,) = (outcome for outcome in analysis.outcomes if outcome.name == name)
        table, scopes = departures.table, departures.scopes
        self.rows = int(table["rows"].sum())
        columns = {name: table[name].to_numpy() for name in table.columns}
        self._cohorts = {0: columns}
        for number, places in table.groupby("subgroup").indices.items() if scopes.subgroups else ():
            self._cohorts[1 + number] = _chosen(columns, places)
        matched = {s: _chosen(own, own["round"] >= 0) for s, own in self._cohorts.items()}
        for number in range(scopes.relaxed):
            matched[scopes.up_to(number)] = _chosen(matched[0], matched[0]["round"] <= number)
        self._matched = {scope: own for scope, own in matched.items() if len(own["time"])}
        self._compared = {scope: Comparison(own) for scope, own in self._matched.items()}
        self._estimates = {s: own.estimates(self._outcome.at) for s, own in self._compared.items()}
        self._terms = pd.DataFrame()
        self._site_terms: dict[bool, pd.DataFrame] = {}

    def influence(self, crude: bool = False) -> pd.DataFrame:
        """U of each estimate, for each scope, time and ending. Empty if nothing matched."""
        parts = []
        for scope, rows in (self._cohorts if crude else self._matched).items():
            compared, estimates = (
                self._crude(scope) if crude else (self._compared[scope], self._estimates[scope])
            )
            places = compared.places
            columns = {
                "scope": np.full(len(places), scope, np.int32),
                "time": rows["time"],
                "ending": rows["ending"].astype(np.int32),
            }
            for i, estimate in enumerate(estimates):
                own = estimate.influence
                columns[f"u{i}"] = np.zeros(len(places)) if own is None else own.flat[places]
            parts.append(columns)
        names = parts[0] if parts else ()
        table = pd.DataFrame({name: np.concatenate([own[name] for own in parts]) for name in names})
        return table.drop_duplicates(["scope", "time", "ending"]) if parts else table

    def add_cluster_terms(self, terms: pd.DataFrame) -> None:
        self._terms = terms

    def add_site_terms(self, terms: pd.DataFrame, crude: bool = False) -> None:
        self._site_terms[crude] = terms

    def effects(self, scope: int, sizes: Sizes, site_weights: Array | None = None) -> list[Row]:
        """For the study's estimand. `sizes` are the scope's matched clusters."""
        estimand, rows = self._analysis.estimand, []
        if scope not in self._compared:
            absent = (Estimate(*own) for own in measures(self._outcome.at))
            rows = [{**self._row(own, Error()), "notes": [effects.NO_PAIRS]} for own in absent]
        heavy = effects.is_heavy(sizes, estimand)
        for i, estimate in enumerate(self._estimates.get(scope, ())):
            compared, notes, error = self._compared[scope], list(estimate.notes), Error()
            if estimate.influence is not None:
                u = estimate.influence
                size = np.sum(compared.squares * u**2)
                plain = np.sum(compared.within * u**2) + self._terms.at[scope, f"u{i}"]
                sites = self._site_sums(site_weights, False, scope, i, size)
                error = sampling_error(math.sqrt(_real(plain, size)), sites, heavy)
                notes = [*([] if heavy else notes), *error.notes]
                if error.value:
                    events = dict(zip(ARMS, compared.events(estimate.time), strict=True))
                    notes += effects.doubts_about(sizes, estimand, events)
                clear = _CLEAR_IN_SUBGROUP if scope else _CLEAR_CROSSING
                notes += [CROSSING] * (estimate.time is None and compared.curves_cross(clear))
            rows.append({**self._row(estimate, error), "notes": notes})
        return [{**r, "estimand": estimand, "note": "; ".join(r["notes"]) or None} for r in rows]

    def so_far(self, round_: int, sizes: Sizes, site_weights: Array | None) -> Row:
        """For `rounds`: the risk difference at the last horizon with one, or the hazard ratio."""
        whole = enumerate(self._estimates.get(0, ()))
        known = [i for i, own in whole if own.measure == "difference" and own.value is not None]
        scope = self._departures.scopes.up_to(round_)
        row = self.effects(scope, sizes, site_weights)[max(known, default=-1)]
        own = self._compared.get(scope)
        events = [k for k, _ in own.events(row["time"])] if own else [0, 0]
        return row | {f"events_{arm}": k for arm, k in zip(ARMS, events, strict=True)}

    def crude(self, scope: int, site_weights: Array | None = None) -> Iterator[Row]:
        """The whole cohort, compared as though it were one cluster."""
        compared, estimates = self._crude(scope)
        n = compared.weights.sum(axis=(1, 2), keepdims=True)
        for i, estimate in enumerate(estimates):
            error = Error()
            if estimate.influence is not None and (n >= 10).all():
                u, w = estimate.influence, compared.weights
                centred = u - (w * u).sum(axis=(1, 2), keepdims=True) / n
                plain, size = np.sum(w * n / (n - 1) * centred**2), np.sum(w * u**2)
                sites = self._site_sums(site_weights, True, scope, i, size)
                error = sampling_error(math.sqrt(_real(plain, size)), sites)
            events = zip(ARMS, compared.events(estimate.time), strict=True)
            yield self._row(estimate, error) | {f"events_{arm}": k for arm, (k, _) in events}

    def _crude(self, scope: int) -> tuple[Comparison, list[Estimate]]:
        own = self._cohorts[scope]
        compared = Comparison(own | dict.fromkeys(("weight", "squares"), own["patients"]))
        if compared.weights.sum(axis=(1, 2)).all():
            return compared, compared.estimates(self._outcome.at)
        return compared, [Estimate(*name) for name in measures(self._outcome.at)]

    def _site_sums(
        self, weights: Array | None, crude: bool, scope: int, estimate: int, size: float
    ) -> SiteSums | None:
        if weights is None:
            return None
        return SiteSums(weights, _real(self._site_terms[crude].at[scope, f"u{estimate}"], size))

    def survival(self, scope: int, subgroup: str) -> Iterator[pa.Table]:
        compared = self._compared.get(scope)
        if compared is None:
            return
        for arm, curve, patients in zip(ARMS, compared.curves, compared.patients, strict=True):
            ends, leaving = [EVENT, COMPETING, CENSORED], patients.sum(axis=0)
            numbers = [curve.times, curve.at_risk, *curve.weights[ends], curve.risk]
            numbers += [still_there(leaving), *patients[ends]]
            texts = (pa.scalar(text) for text in (subgroup, self._outcome.name, arm))
            columns = [pa.repeat(text, np.count_nonzero(leaving)) for text in texts]
            columns += [pa.array(column[leaving > 0]) for column in numbers]
            yield pa.Table.from_arrays(columns, schema=SCHEMAS["survival"])

    def warnings(self) -> Iterator[str]:
        outcome, table = self._outcome, self._departures.table
        if self._departures.digits:
            yield Notice(
                f"'{outcome.name}' has too many different times to list, so they were rounded up "
                f"to {self._departures.digits} significant digits. None was moved past a horizon."
            )
        yield from time_warnings(table, outcome)

    def _row(self, estimate: Estimate, error: Error) -> Row:
        row: Row = {"measure": estimate.measure, "time": estimate.time}
        row |= {f"mean_{arm}": mean for arm, mean in zip(ARMS, estimate.means, strict=True)}
        if estimate.value is not None:
            row |= wald(estimate.measure, estimate.value, error, self._analysis.alpha)
        return row


def _chosen(columns: Columns, which: Array) -> Columns:
    return {name: column[which] for name, column in columns.items()}


def _real(variance: float, size: float) -> float:
    """0 where terms of this size have cancelled, and only their rounding errors are left."""
    return variance if variance > 1e-12 * size else 0.0
