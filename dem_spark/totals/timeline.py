"""The two aggregations of a time outcome: weights by time, and then the clusters' influence.

Between the two, outcomes/time/ computes the curves and each patient's influence U from the first.
"""

from __future__ import annotations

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
from dem_spark.engine.sql import double, narrow_parts
from dem_spark.errors import DemError
from dem_spark.study import limits
from dem_spark.study.layout import ENDS
from dem_spark.totals.matched import Matched
from dem_spark.totals.tallies import EventTable, Scopes

if TYPE_CHECKING:
    from dem_spark.outcomes.base import Outcome

TIMES_AT_MOST = 100_000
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
        if len(table) > limits.CURVE_ROWS:
            raise DemError(
                f"The curves of '{self.outcome.name}' would take over {limits.CURVE_ROWS:,} rows, "
                "which is the limit. Use fewer subgroups in `by`, or a coarser `time`, such as "
                "months."
            )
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
        """The digits to which too many different times are rounded. With two, any would fit."""
        for digits in (None, 5, 4, 3):
            times = self.counts.select(self._time(digits)).distinct()
            if times.limit(TIMES_AT_MOST + 1).count() <= TIMES_AT_MOST:
                return digits
        return 2

    def _time(self, digits: int | None) -> Column:
        """Rounded up, but never past a horizon or a window's edge, so that no event crosses one."""
        if digits is None:
            return F.col("time")
        # The powers are read from text, as pow() differs between the engines in the last bit.
        places = f"CAST({digits - 1} - floor(log10(greatest(time, 1e-100D))) AS INT)"
        power = f"CAST(concat('1e', CAST(abs({places}) AS STRING)) AS DOUBLE)"
        scaled = f"IF({places} >= 0, time * {power}, time / {power})"
        whole = f"CAST(ceil({scaled} - 1e-7D) AS DOUBLE)"
        rounded = f"IF({places} >= 0, {whole} / {power}, {whole} * {power})"
        horizons = map(double, (*self.outcome.at, *self.outcome.window.edges))
        caps = "".join(f", IF(time <= {at}, {at}, NULL)" for at in horizons)
        return F.expr(f"least({rounded}{caps})" if caps else rounded).alias("time")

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
                "time": self._time(self._digits),
                "weight": formulas.weight(
                    formulas.size(self.matched.layout.analysis.estimand, a, b), n
                ),
                "side": apart & treated,
                "squares_factor": formulas.factor_of_squares(apart, n),
                "sum_factor": formulas.factor_of_squared_sum(apart, n),
            }
        )
