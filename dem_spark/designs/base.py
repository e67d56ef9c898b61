"""What every design can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.designs import formulas
from dem_spark.designs.pairs import Draw
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.sql import named
from dem_spark.matching.linking import Subgroups, link, with_subgroup
from dem_spark.study.estimands import ATM, UNWEIGHTED, Estimand
from dem_spark.study.layout import Layout
from dem_spark.study.values import ARMS


class Design(ABC):
    """It works on the table of patterns, which has a row of totals for each."""

    # The columns that it adds to `clusters` and to `weights`, with their formulas.
    added_columns: ClassVar[Mapping[str, str]] = {}
    # SQL that is true of the one pattern which stands for its cluster in a sum over the patterns.
    stands_for_cluster: ClassVar[str] = "true"
    # What `with_matches` puts before the name of a total to give that of the whole cluster.
    pool_prefix: ClassVar[str] = ""
    # Whether all of a cluster's patients in one group have one weight.
    weighs_clusters: ClassVar[bool] = True
    # Whether a control's weight comes from several cells, so that the engine has to apply it.
    pools_overlap: ClassVar[bool] = False
    # SQL for the pairs of a pattern that stands for its cluster.
    pairs: ClassVar[str] = "least(pool_treated, pool_control)"
    # The columns of `partners` from which a pattern's weights follow.
    shape: ClassVar[Sequence[str]] = ("a", "b")

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @property
    def estimands(self) -> Sequence[Estimand]:
        """Those whose weights add up to the weights of each estimand that it has."""
        return (ATM, *UNWEIGHTED.values())

    @property
    def fractions(self) -> Mapping[str, int]:
        """For each group, how many parts of 32 bits hold the fraction of a pattern's weight."""
        return dict.fromkeys(ARMS, 1 if self.layout.analysis.loosened else 0)

    @abstractmethod
    def with_matches(self, patterns: DataFrame, keeper: Keeper) -> DataFrame:
        """Add each pattern's `label`, the `round` in which it matched, and its cluster's sizes."""

    @abstractmethod
    def matched_clusters(self, patterns: DataFrame) -> DataFrame:
        """One row of totals for each matched cluster."""

    @property
    @abstractmethod
    def variance_unit(self) -> list[str]:
        """The columns of `partners` within which patients' influences are added up."""

    @property
    def partner_columns(self) -> list[str]:
        """Those of a pattern that `partners` hands on besides."""
        return []

    @abstractmethod
    def draw(self, weights: DataFrame, wanted: Draw) -> DataFrame:
        """One real matching, from the table `weights`."""

    def weight(self, arm: str, patients: Column | None = None) -> Column:
        """The weight of one patient of a pattern, or of several together."""
        sizes = {group: F.col(f"pool_{group}").cast("double") for group in ARMS}
        h = formulas.size(self.layout.analysis.estimand, *sizes.values())
        share = formulas.weight(h if patients is None else h * patients, sizes[arm])
        return F.when(F.col("round").isNotNull(), share).otherwise(0.0)

    def partners(self, patterns: DataFrame, subgroups: Subgroups) -> DataFrame:
        """For `linking.joined`: each pattern's `subgroup` and `round`, and its cluster's sizes."""
        columns = {name: name for name in (*self.variance_unit, *self.partner_columns)}
        columns |= link(self.layout)
        columns |= {"subgroup": "subgroup", "round": "coalesce(round, -1)"}
        columns |= {"a": "CAST(pool_treated AS DOUBLE)", "b": "CAST(pool_control AS DOUBLE)"}
        return with_subgroup(patterns, self.layout, subgroups).selectExpr(*named(columns))

    def weighted(self, estimand: Estimand, arm: str, total: Column) -> Column:
        """A total of one group times its patients' weight, in rows that have the `shape`."""
        sizes = dict(zip(ARMS, map(F.col, self.shape), strict=True))
        h = formulas.size(estimand, *sizes.values())
        return formulas.weight(h * total, F.greatest(sizes[arm], F.lit(1.0)))

    def in_variance(self, is_treated: Column) -> dict[str, Column]:
        """For rows of one group each that have their partners: the columns of the variance.

        The patients of a cluster's `side` are added up together. Each has the `weight`, and their
        z² counts `squares_factor` times.
        """
        a, b = F.col("a"), F.col("b")
        n = F.greatest(F.when(is_treated, a).otherwise(b), F.lit(1.0))
        apart = formulas.has_sample_variances(a, b)
        return {
            "weight": formulas.weight(formulas.size(self.layout.analysis.estimand, a, b), n),
            "side": apart & is_treated,
            "squares_factor": formulas.factor_of_squares(apart, n),
            "sum_factor": formulas.factor_of_squared_sum(apart, n),
        }

    def cluster_terms(
        self, rows: DataFrame, keys: Sequence[str], names: Sequence[str]
    ) -> DataFrame:
        """What each side of a cluster adds to a variance, beyond its patients' z².

        The rows have the columns of `in_variance`, so many `patients`, and U under each name.
        """
        sums = (F.expr(f"sum(weight * patients * {u}) AS {u}") for u in names)
        sides = rows.groupBy(*keys).agg(*sums, F.max("sum_factor").alias("factor"))
        return sides.selectExpr(*keys, *(f"factor * {u} * {u} AS {u}" for u in names))
