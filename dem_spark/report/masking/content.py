"""A result's small tables before masking, arranged for counting."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dem_spark.report.names import Names
from dem_spark.report.shown import Row
from dem_spark.stats.curves import SAME_TIME
from dem_spark.stats.distribution import Distribution
from dem_spark.stats.shapes import Array
from dem_spark.study.definition import Study
from dem_spark.study.values import ARMS, Outcome

# Under these estimands, each matchable patient of the group has a weight of 1.
OWN_ESTIMAND = {"treated": "att", "control": "atc"}


class Survival(NamedTuple):
    """One group's rows of the table `survival`."""

    time: Array
    at_risk: Array
    risk: Array
    n_at_risk: Array
    n_events: Array
    n_competing: Array
    n_censored: Array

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

    def risk_by(self, time: float) -> float:
        return float(self.risk[: self._first_after(time)].max(initial=0))

    def _first_from(self, time: float) -> int:
        return int(np.searchsorted(self.time, time * (1 - SAME_TIME)))

    def _first_after(self, time: float) -> int:
        return int(np.searchsorted(self.time, time * (1 + SAME_TIME), side="right"))


class Content:
    def __init__(self, manifest: Row, tables: dict[str, pa.Table], study: Study) -> None:
        self.manifest, self._tables, self.study = manifest, tables, study
        self.analysis = study.analysis
        self.names = Names(manifest, study)

    def rows(self, table: str) -> list[Row]:
        return list(self._tables[table].to_pylist())

    @cached_property
    def summary(self) -> list[Row]:
        """In the order of the subgroups' labels, which starts with the whole study."""
        return sorted(self.rows("summary"), key=lambda r: self.names.subgroup_rank(r["subgroup"]))

    @property
    def whole(self) -> Row:
        return self.summary[0]

    def both(self, what: str, row: Row | None = None) -> Array:
        """A column for each group, by default of the whole study."""
        return np.array([(row or self.whole)[f"{what}_{arm}"] or 0 for arm in ARMS])

    @property
    def weight(self) -> int:
        """What each group's weights add up to."""
        a, b = self.both("matchable")
        sizes = {"atm": self.whole["pairs"], "att": a, "atc": b, "ate": a + b}
        return int(sizes[self.analysis.estimand])

    def nearly_all_matched(self, min_cell: int) -> bool:
        """Whether a group's crude counts are as good as its matchable ones."""
        return bool((self.both("n") - self.both("matchable")).min() < min_cell)

    def as_if_unweighted(self, min_cell: int) -> Array:
        """For each group, whether its weighted figures give its real counts."""
        equal = np.isclose(self.both("ess"), self.both("matchable"), rtol=1e-9)
        return np.asarray(equal | (self.both("matchable") - self.whole["pairs"] < min_cell))

    def effects(self, row: Row, time: float | None) -> dict[str, Row]:
        """By measure, for a row of `summary`."""
        return self._effects[_key(row), time]

    def crude(self, row: Row, time: float | None) -> dict[str, Row]:
        return self._crude[_key(row), time]

    def matchable_events(self, row: Row, time: float | None) -> list[float]:
        """The real ones of each group, with no weights. Of a continuous outcome, its sums."""
        if not (self.analysis.outcome(row["outcome"]) or Outcome("")).time:
            means = self._unweighted[_key(row)]
            return [(means[arm] or 0) * row[f"matchable_{arm}"] for arm in ARMS]
        curves = (self.survival(row["subgroup"], row["outcome"], arm) for arm in ARMS)
        return [own.events_by(math.inf if time is None else time) for own in curves]

    @cached_property
    def _effects(self) -> dict[Any, dict[str, Row]]:
        table = self._tables["effects"]
        return _by_measure(table.filter(pc.equal(table["estimand"], self.analysis.estimand)))

    @cached_property
    def _crude(self) -> dict[Any, dict[str, Row]]:
        return _by_measure(self._tables["crude"])

    @cached_property
    def _unweighted(self) -> dict[Any, dict[str, float | None]]:
        table = self._tables["effects"]
        table = table.filter(pc.equal(table["measure"], "difference"))
        found: dict[Any, dict[str, float | None]] = defaultdict(dict)
        for arm, estimand in OWN_ESTIMAND.items():
            own = table.filter(pc.equal(table["estimand"], estimand))
            for row in own.select(["subgroup", "outcome", "level", f"mean_{arm}"]).to_pylist():
                found[_key(row)][arm] = row[f"mean_{arm}"]
        return found

    @cached_property
    def characteristics(self) -> list[Row]:
        """The rows of `balance` with those of `representation`, and `levels` among them."""
        levels, found = defaultdict(list), []
        for row in self.rows("levels"):
            levels[row["covariate"]].append(row)
        for row, other in zip(self.rows("balance"), self.rows("representation"), strict=True):
            found += [row | other, *levels.pop(row["covariate"], [])]
        for row in found:
            for arm in ARMS if row["matched_on"] is None else ():  # of an earlier release
                for when, size in (("before", self.whole[f"n_{arm}"]), ("after", self.weight)):
                    row[f"count_{arm}_{when}"] = (row[f"mean_{arm}_{when}"] or 0) * size
        return found

    def survival(self, subgroup: str, outcome: str, arm: str) -> Survival:
        columns, places = self._survival
        return Survival(*(own[places.get((subgroup, outcome, arm), [])] for own in columns))

    @cached_property
    def _survival(self) -> tuple[list[Array], dict[Any, Array]]:
        table, keys = self._tables["survival"], ["subgroup", "outcome", "arm"]
        places = table.select(keys).to_pandas().groupby(keys).indices
        return [table[name].to_numpy() for name in Survival._fields], places

    def distribution(self, row: Row, arm: str) -> Distribution:
        """Of the whole study."""
        table, places = self._distributions
        own = table.take(places[row["outcome"], row["level"] or "", arm])
        return Distribution(own["events"][0].as_py(), np.asarray(own["probability"]))

    @cached_property
    def _distributions(self) -> tuple[pa.Table, dict[Any, Array]]:
        table, keys = self._tables["distribution"], ["outcome", "level", "arm"]
        table = table.filter(pc.equal(table["subgroup"], "all")).combine_chunks()
        return table, table.select(keys).to_pandas().fillna("").groupby(keys).indices


def _key(row: Row) -> tuple[Any, ...]:
    return row["subgroup"], row["outcome"], row["level"]


def _by_measure(table: pa.Table) -> dict[Any, dict[str, Row]]:
    found: dict[Any, dict[str, Row]] = defaultdict(dict)
    for row in table.to_pylist():
        found[_key(row), row["time"]][row["measure"]] = row
    return found
