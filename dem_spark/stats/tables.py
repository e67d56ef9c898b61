"""A result's small tables, arranged for looking up the counts behind an estimate."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dem_spark.checks.diagnostic import Place
from dem_spark.stats.distribution import Distribution
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.study.times import SAME_TIME
from dem_spark.study.values import ARMS


class Survival(NamedTuple):
    """One group's rows of the table `survival`.

    In risk sets a person has many times. `n_events`, `n_competing` and `n_censored` have each one
    once, so `events` may be above 0 where `n_events` is not.
    """

    time: Array
    at_risk: Array
    risk: Array
    n_at_risk: Array
    n_events: Array
    n_competing: Array
    n_censored: Array
    events: Array
    ci_low: Array  # NaN where the risk is 0 or 1, or the result has no band for this step
    ci_high: Array
    n_last_events: Array  # the people with the event, at the longest time that it has

    @property
    def totals(self) -> list[int]:
        return self.before(np.inf)

    def before(self, time: float) -> list[int]:
        """The patients who left earlier: with the event, with a competing one, and censored."""
        earlier = slice(self._first_from(time))
        return [int(n[earlier].sum()) for n in (self.n_events, self.n_competing, self.n_censored)]

    def remaining(self, time: float) -> tuple[float, int]:
        """The weight at risk, and the patients."""
        later = slice(self._first_from(time), None)
        return self.at_risk[later].max(initial=0), self.n_at_risk[later].max(initial=0)

    def events_by(self, time: float) -> int:
        return int(self.n_events[: self._first_after(time)].sum())

    def people_between(self, earlier: float, later: float) -> int:
        """In risk sets, at least so many people's events make the curve rise between two times.

        Where no event has its shortest or its longest time there, it is those that lie across.
        """
        start, end = self._first_after(earlier), self._first_after(later)
        surely = max(int(n[start:end].sum()) for n in (self.n_events, self.n_last_events))
        across = int(self.n_events[:end].sum() - self.n_last_events[:start].sum())
        return (surely or across) if self.events[start:end].any() else 0

    def weighted_events_by(self, time: float) -> float:
        return float(self.events[: self._first_after(time)].sum())

    def band_at(self, time: float) -> tuple[float, float]:
        """The limits of the risk. Where it has none, both are the risk itself.

        In risk sets few steps have limits. Between those, their squared distances from the risk
        are interpolated, since a variance grows about as the risk does.
        """
        last, risk = self._first_after(time) - 1, self.risk_by(time)
        if last >= 0 and not np.isnan(self.ci_low[last]):
            return float(self.ci_low[last]), float(self.ci_high[last])
        known = ~np.isnan(self.ci_low)
        if not (0 < risk < 1 and known.any() and risk <= self.risk[known][-1]):
            return risk, risk
        risks = self.risk[known]
        below, above = (
            math.sqrt(np.interp(risk, [0, *risks], [0, *(limits[known] - risks) ** 2]))
            for limits in (self.ci_low, self.ci_high)
        )
        return max(risk - below, 0), min(risk + above, 1)

    def risk_by(self, time: float) -> float:
        return float(self.risk[: self._first_after(time)].max(initial=0))

    def _first_from(self, time: float) -> int:
        return int(np.searchsorted(self.time, time * (1 - SAME_TIME)))

    def _first_after(self, time: float) -> int:
        return int(np.searchsorted(self.time, time * (1 + SAME_TIME), side="right"))


class SmallTables:
    def __init__(
        self, tables: Mapping[str, pa.Table], stand_ins: Mapping[str, list[Row]] | None = None
    ) -> None:
        """`stand_ins` take the place of the rows of tables that were stored with fewer figures."""
        self._tables, self._stand_ins = tables, stand_ins or {}
        self._estimates: dict[Any, dict[Place, dict[str, Row]]] = {}

    def rows(self, table: str) -> list[Row]:
        return self._stand_ins.get(table) or list(self._tables[table].to_pylist())

    def estimates(
        self, table: str, estimand: str | None, place: Place, only: tuple[str, ...] = ()
    ) -> dict[str, Row]:
        """One finding's rows by the name of their measure, with `only` some figures or all."""
        key = table, estimand, only
        if key not in self._estimates:
            rows = self._tables[table]
            if estimand:
                rows = rows.filter(pc.equal(rows["estimand"], estimand))
            if only:
                rows = rows.select([*Place._fields, "measure", *only])
            self._estimates[key] = defaultdict(dict)
            for row in rows.to_pylist():
                self._estimates[key][Place.of(row)][row["measure"]] = row
        return self._estimates[key][place]

    def survival(self, subgroup: str, outcome: str, arm: str) -> Survival:
        columns, places = self._survival
        return Survival(*(column[places.get((subgroup, outcome, arm), [])] for column in columns))

    @cached_property
    def _survival(self) -> tuple[list[Array], dict[Any, Array]]:
        table, keys = self._tables["survival"], ["subgroup", "outcome", "arm"]
        places = table.select(keys).to_pandas().groupby(keys).indices
        return [table[name].to_numpy() for name in Survival._fields], places

    def distribution(self, row: Row, arm: str) -> Distribution:
        """A group's events over all matchings, for a row of `summary` on the whole study."""
        table, places = self._distributions
        rows = table.take(places[row["outcome"], row["level"] or "", arm])
        return Distribution(rows["events"][0].as_py(), np.asarray(rows["probability"]))

    @cached_property
    def _distributions(self) -> tuple[pa.Table, dict[Any, Array]]:
        table, keys = self._tables["distribution"], ["outcome", "level", "arm"]
        table = table.filter(pc.equal(table["subgroup"], "all")).combine_chunks()
        return table, table.select(keys).to_pandas().fillna("").groupby(keys).indices


def both(what: str, row: Row) -> Array:
    """A row's figure for each group, with 0 for null."""
    return np.array([row[f"{what}_{arm}"] or 0 for arm in ARMS])
