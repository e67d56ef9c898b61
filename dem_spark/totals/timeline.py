"""The two aggregations of a time outcome: weights by time, and then the clusters' influence.

Between the two, outcomes/time/ computes the curves and each patient's influence U from the first.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.arrow import from_arrow
from dem_spark.engine.fetch import fetch_numbers
from dem_spark.engine.sql import narrow_parts
from dem_spark.matching.linking import link
from dem_spark.matching.sums import sums
from dem_spark.study import limits
from dem_spark.study.layout import ENDS
from dem_spark.totals import rounding, strata
from dem_spark.totals.covariates import commonest_values
from dem_spark.totals.matched import Matched
from dem_spark.totals.tallies import EventTable, RiskSets, Scopes

if TYPE_CHECKING:
    from dem_spark.outcomes.base import Outcome

# From rows, keys and the names of influences, to a row for each key with its terms of a variance.
_Terms = Callable[[DataFrame, Sequence[str], Sequence[str]], DataFrame]
_ROUNDING = (
    "sum(mass * (time - exact_time)) AS excess",
    "sum(patients * (time - exact_time)) AS crude_excess",
)


@dataclass(frozen=True)
class Timeline:
    outcome: Outcome
    counts: DataFrame  # see follow_up.py
    matched: Matched

    @cached_property
    def events(self) -> EventTable:
        w, scopes = F.col("weight"), self._scopes
        rows = self._weighted(matched_only=False).withColumn("mass", w * F.col("patients"))
        keys = ["subgroup", "round", "time", "ending"]
        high, low = narrow_parts("mass")
        squares = F.col("mass") * w
        totals = rows.groupBy(*(keys if scopes.subgroups else keys[1:])).agg(
            F.count("*").alias("rows"),
            F.sum("patients").alias("patients"),
            F.expr(f"sum({high}) + sum({low}) AS weight"),
            F.sum(squares).alias("squares"),
            F.sum(squares * F.col("squares_factor")).alias("within"),
            *map(F.expr, _ROUNDING if self._digits else ()),
        )
        table = fetch_numbers(totals.limit(limits.CURVE_ROWS + 1))
        rounding.check_rows(len(table), self.outcome)
        if "subgroup" not in table:
            table["subgroup"] = 0
        if table.empty:
            table = table.astype("int64")
        return EventTable(table.sort_values(keys, ignore_index=True), scopes, self._digits)

    def cluster_terms(self, influence: pd.DataFrame) -> pd.DataFrame:
        """For each scope and estimate, the part of the variance that needs the clusters.

        `influence` has `scope`, `time` and `ending`, and then U for each estimate.
        """
        design = self.matched.design
        return self._summed(influence, [*design.variance_unit, "side"], design.cluster_terms, False)

    def site_terms(self, influence: pd.DataFrame, crude: bool) -> pd.DataFrame:
        """For each scope and estimate, Σ(Σz)² over the sites.

        If `crude`, every patient has the weight 1.
        """
        z = "patients" if crude else "weight * patients"

        def squared_sums(rows: DataFrame, keys: Sequence[str], names: Sequence[str]) -> DataFrame:
            squares = (F.expr(f"sum({z} * {u}) * sum({z} * {u}) AS {u}") for u in names)
            return rows.groupBy(*keys).agg(*squares)

        return self._summed(influence, ["site"], squared_sums, crude)

    def by_value(self, terms: pd.DataFrame, squared: Collection[str]) -> pd.DataFrame:
        """The matched patients' weighted terms, for the commonest values of the pattern's columns.

        `terms` has `time` and `ending`, and then the terms. The `squared` take the weight twice.
        """
        layout, names = self.matched.layout, list(terms.columns)
        lookup = from_arrow(self.counts.sparkSession, [pa.array(terms[n]) for n in names], names)
        rows = F.broadcast(lookup).join(self._weighted(matched_only=True), names[:2])
        totals = {n: f"patients * weight * {n}{' * weight' * (n in squared)}" for n in names[2:]}
        summed = rows.groupBy(*link(layout)).agg(
            *(F.expr(f"sum({formula}) AS {name}") for name, formula in totals.items())
        )
        return commonest_values(self.matched.with_patterns(summed), layout, {n: n for n in totals})

    def risk_sets(self, rule: strata.SumRule) -> RiskSets:
        """For the hazard ratio within clusters. It takes the times as they are, never rounded."""
        return strata.risk_sets(self.counts, self.matched, self.outcome.window, rule)

    def _summed(
        self, influence: pd.DataFrame, unit: list[str], terms: _Terms, crude: bool
    ) -> pd.DataFrame:
        names = list(influence.columns)
        estimates, scopes = names[3:], self._scopes
        rows = self._weighted(matched_only=not crude)
        member = ["0", "1 + subgroup"] if scopes.subgroups else ["0"]
        rounds = range(0 if crude else scopes.relaxed)
        member += [f"IF(round <= {r}, {scopes.up_to(r)}, -1)" for r in rounds]
        scope = f"explode(array({', '.join(member)}))" if len(member) > 1 else "0"
        lookup = from_arrow(rows.sparkSession, [pa.array(influence[n]) for n in names], names)
        rows = F.broadcast(lookup).join(rows.selectExpr("*", f"{scope} AS scope"), names[:3])
        units = terms(rows, ["scope", *unit] if len(member) > 1 else unit, estimates)
        scoped = units.groupBy("scope" if len(member) > 1 else F.expr("0 AS scope"))
        return fetch_numbers(scoped.agg(*sums(estimates))).set_index("scope")

    @property
    def _scopes(self) -> Scopes:
        return Scopes(len(self.matched.subgroups), len(self.matched.layout.analysis.relax))

    @cached_property
    def _digits(self) -> int | None:
        return rounding.digits_for(self.counts, self.outcome)

    def _weighted(self, matched_only: bool) -> DataFrame:
        """The counts, each with its patients' weight and their place in the variance."""
        rows = self.matched.with_partners(self.counts, matched_only)
        if self._digits:
            rows = rows.withColumn("exact_time", F.col("time"))
        columns = self.matched.design.in_variance(F.col("ending") < len(ENDS))
        time = F.expr(rounding.rounded(self._digits, self.outcome))
        return rows.withColumns({"time": time, **columns})
