"""`within`: a pattern's treated are a cell, and the controls in its reach are its pool."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.designs import formulas
from dem_spark.designs.base import Design
from dem_spark.designs.pairs import Draw
from dem_spark.designs.pools import Pools, in_sweeping_order
from dem_spark.designs.reach import Axis, axes_of, exact_key, located
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import in_turns
from dem_spark.engine.sql import named
from dem_spark.matching.packing import with_keys, without_keys
from dem_spark.matching.patterns import label, packed_pattern
from dem_spark.reading.stacking import union
from dem_spark.study.estimands import ATM, Estimand
from dem_spark.study.values import ARMS


class ToleranceDesign(Design):
    """Pools overlap, so a control's weight follows from no one cluster's sizes.

    A matched pattern has its cell's `a` and `b`, or 0, and for one patient of each group the
    `own_weight_*`, the `paired_*` weight of 1:1 pairs and the `spread_*`, which is
    `formulas.factor_of_spread`. Its `pool_*` are 1, so tallies by shape count it without weights.
    """

    pools_overlap: ClassVar[bool] = True
    pairs: ClassVar[str] = "least(a, b)"
    shape: ClassVar[Sequence[str]] = [f"own_weight_{arm}" for arm in ARMS]

    @property
    def estimands(self) -> Sequence[Estimand]:
        return (self.layout.analysis.estimand,)

    @property
    def fractions(self) -> Mapping[str, int]:
        return {"treated": 0, "control": 2}

    def with_matches(self, patterns: DataFrame, keeper: Keeper) -> DataFrame:
        layout, place = self.layout, located(self.layout)
        patterns = patterns.selectExpr("*", *named(place))
        patterns = with_keys(keeper.cut_off(without_keys(patterns, layout.packing)), layout.packing)
        cohort = patterns.where("status = 0")
        rows, treated = cohort.selectExpr("count(1)", "coalesce(sum(n_treated), 0L)").collect()[0]
        axes = in_sweeping_order(cohort, self.variance_unit, axes_of(layout), rows)
        parts = in_turns(patterns, ", ".join(self.variance_unit), rows)
        patterns = union([self._weighted(part, axes, treated, keeper) for part in parts])
        matched = "a > 0 OR own_weight_control > 0"
        return patterns.drop(*(axis.position for axis in axes)).selectExpr(
            "*",
            f"{label(packed_pattern(layout))} AS label",
            f"CASE WHEN {matched} THEN 0 END AS round",
            *(f"IF({matched}, 1L, 0L) AS pool_{arm}" for arm in ARMS),
        )

    def _weighted(
        self, patterns: DataFrame, axes: Sequence[Axis], treated: int, keeper: Keeper
    ) -> DataFrame:
        key, estimand = self.variance_unit, self.layout.analysis.estimand
        place, cohort = [*key, *(axis.position for axis in axes)], patterns.where("status = 0")
        pools = Pools(cohort, key, axes, keeper)
        cells = keeper.cut_off(pools.cells())

        def share(of: Estimand, arm: str) -> Column:
            sizes = dict(zip(ARMS, (F.col(n).cast("double") for n in "ab"), strict=True))
            return formulas.weight(formulas.size(of, *sizes.values()), sizes[arm])

        shares = {of.name: share(of, "control") for of in (estimand, ATM)}
        controls = keeper.cut_off(pools.controls(cells, shares, treated)).selectExpr(
            *place,
            "n_control AS n",
            f"{estimand.name} AS own_weight_control",
            f"{ATM.name} AS paired_control",
        )
        cells = cells.select(
            "*",
            share(estimand, "treated").alias("own_weight_treated"),
            share(ATM, "treated").alias("paired_treated"),
        )
        groups = {"treated": cells.withColumn("n", F.col("a")), "control": controls}
        clusters = _clusters(groups, key)
        own = patterns.columns
        for group in groups.values():
            # Rows that are left out have no pattern, and so they must find no partner.
            patterns = (
                group.drop("n")
                .withColumn("status", F.lit(0))
                .join(patterns, ["status", *place], "right")
            )
        patterns = clusters.join(patterns, key, "right")
        apart = formulas.has_sample_variances(*(F.col(f"weighted_{arm}") for arm in ARMS))
        columns = {size: F.expr(f"coalesce({size}, 0L)") for size in "ab"}
        for arm in ARMS:
            weight = F.col(f"own_weight_{arm}")
            spread = formulas.factor_of_spread(weight, F.col("mass"), F.col(f"squares_{arm}"))
            columns[f"spread_{arm}"] = F.when(apart & (weight > 0), spread).otherwise(0.0)
            for name in (f"own_weight_{arm}", f"paired_{arm}"):
                columns[name] = F.expr(f"coalesce({name}, 0D)")
        return patterns.select(*own, *(column.alias(name) for name, column in columns.items()))

    def matched_clusters(self, patterns: DataFrame) -> DataFrame:
        return patterns.where("round IS NOT NULL")

    @property
    def variance_unit(self) -> list[str]:
        return list(exact_key(self.layout))

    @property
    def partner_columns(self) -> list[str]:
        return [*self.shape, *(f"spread_{arm}" for arm in ARMS)]

    def weight(self, arm: str, patients: Column | None = None) -> Column:
        weight = F.col(f"own_weight_{arm}")
        return weight if patients is None else weight * patients

    def weighted(self, estimand: Estimand, arm: str, total: Column) -> Column:
        return self.weight(arm, total)

    def in_variance(self, is_treated: Column) -> dict[str, Column]:
        weight, spread = (
            F.when(is_treated, F.col(f"{name}_treated")).otherwise(F.col(f"{name}_control"))
            for name in ("own_weight", "spread")
        )
        return {"weight": weight, "side": (spread > 0) & is_treated, "squares_factor": spread}

    def cluster_terms(
        self, rows: DataFrame, keys: Sequence[str], names: Sequence[str]
    ) -> DataFrame:
        """Σf(U - mean)² is Σf·U², which the driver has, and this rest. f is w² times the spread."""
        sums = {"mass": "patients * weight", "f": "patients * weight * weight * squares_factor"}
        sums |= {f"{total}_{u}": f"{sql} * {u}" for total, sql in sums.items() for u in names}
        totals = named({name: f"sum({term})" for name, term in sums.items()})
        terms = {
            u: f"mass_{u} * IF(f > 0, (mass_{u} / mass * f - 2 * f_{u}) / mass, mass_{u})"
            for u in names
        }
        return rows.groupBy(*keys).agg(*map(F.expr, totals)).selectExpr(*keys, *named(terms))

    def draw(self, weights: DataFrame, wanted: Draw) -> DataFrame:
        raise NotImplementedError


def _clusters(groups: Mapping[str, DataFrame], key: Sequence[str]) -> DataFrame:
    """By exact key: each group's `weighted_*` patients and `squares_*`, and either's `mass`."""
    parts: list[DataFrame] = []
    for arm, rows in groups.items():
        w = f"own_weight_{arm}"
        totals = {f"weighted_{arm}": "sum(n)", f"squares_{arm}": f"sum(n * {w} * {w})"}
        totals |= {"mass": f"sum(rint(n * {w}))"} if not parts else {}
        parts.append(rows.groupBy(*key).agg(*map(F.expr, named(totals))))
    return parts[0].join(parts[1], list(key), "inner")
