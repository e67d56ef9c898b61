"""The two aggregations of a time outcome: weights by time, and then the clusters' influence.

Between the two, outcomes/time/ computes the curves and each patient's influence U from the first.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.designs import formulas
from dem_spark.engine.arrow import from_arrow
from dem_spark.engine.fetch import fetch_numbers
from dem_spark.engine.sql import narrow_parts
from dem_spark.matching.linking import link
from dem_spark.study import limits
from dem_spark.study.layout import ENDS
from dem_spark.totals import rounding, strata
from dem_spark.totals.covariates import commonest_values
from dem_spark.totals.matched import Matched
from dem_spark.totals.tallies import EventTable, RiskSets, Scopes

if TYPE_CHECKING:
    from dem_spark.outcomes.base import Outcome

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
        cluster = self.matched.design.variance_unit
        return self._squared_sums(influence, [*cluster, "side"], F.max("sum_factor"), crude=False)

    def site_terms(self, influence: pd.DataFrame, crude: bool) -> pd.DataFrame:
        """For each scope and estimate, Σ(Σz)² over the sites.

        If `crude`, every patient has the weight 1.
        """
        return self._squared_sums(influence, ["site"], F.lit(1.0), crude)

    def by_value(self, terms: pd.DataFrame, squared: Collection[str]) -> pd.DataFrame:
        """The matched patients' weighted terms, for the commonest values of the pattern's columns.

        `terms` has `time` and `ending`, and then the terms. The `squared` take the weight twice.
        """
        layout, names = self.matched.layout, list(terms.columns)
        lookup = from_arrow(self.counts.sparkSession, [pa.array(terms[n]) for n in names], names)
        rows = F.broadcast(lookup).join(self._weighted(matched_only=True), names[:2])
        totals = {n: f"patients * weight * {n}{' * weight' * (n in squared)}" for n in names[2:]}
        sums = rows.groupBy(*link(layout)).agg(
            *(F.expr(f"sum({formula}) AS {name}") for name, formula in totals.items())
        )
        return commonest_values(self.matched.with_patterns(sums), layout, {n: n for n in totals})

    def risk_sets(self, rule: strata.SumRule) -> RiskSets:
        """For the hazard ratio within clusters. It takes the times as they are, never rounded."""
        return strata.risk_sets(self.counts, self.matched, self.outcome.window, rule)

    def _squared_sums(
        self, influence: pd.DataFrame, unit: list[str], factor: Column, crude: bool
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
        z = F.col("patients") if crude else F.col("weight") * F.col("patients")
        sums = rows.groupBy(*(["scope", *unit] if len(member) > 1 else unit)).agg(
            *(F.sum(z * F.col(u)).alias(u) for u in estimates), factor.alias("factor")
        )
        terms = sums.groupBy("scope" if len(member) > 1 else F.expr("0 AS scope")).agg(
            *(F.expr(f"sum(factor * {u} * {u}) AS {u}") for u in estimates)
        )
        return fetch_numbers(terms).set_index("scope")

    @property
    def _scopes(self) -> Scopes:
        return Scopes(len(self.matched.subgroups), len(self.matched.layout.analysis.relax))

    @cached_property
    def _digits(self) -> int | None:
        return rounding.digits_for(self.counts, self.outcome)

    def _weighted(self, matched_only: bool) -> DataFrame:
        """The counts, each with its patients' weight and their place in the variance."""
        rows = self.matched.with_partners(self.counts, matched_only)
        a, b, treated = F.col("a"), F.col("b"), F.col("ending") < len(ENDS)
        n = F.col("n")
        apart = formulas.has_sample_variances(a, b)
        rows = rows.withColumn("n", F.greatest(F.when(treated, a).otherwise(b), F.lit(1.0)))
        if self._digits:
            rows = rows.withColumn("exact_time", F.col("time"))
        return rows.withColumns(
            {
                "time": F.expr(rounding.rounded(self._digits, self.outcome)),
                "weight": formulas.weight(
                    formulas.size(self.matched.layout.analysis.estimand, a, b), n
                ),
                "side": apart & treated,
                "squares_factor": formulas.factor_of_squares(apart, n),
                "sum_factor": formulas.factor_of_squared_sum(apart, n),
            }
        )
