"""Risk sets with a tolerance: a span is copied into every pattern whose treated reach it.

Those patterns are then matched day by day like any clusters. A copy is only ever a control, unless
it stands in its `home`, and whatever is said of people is first gathered back from the copies.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.designs.reach import BandJoin, axes_of, check_size, crowding, exact_key, located
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import in_turns, slices
from dem_spark.engine.sql import named
from dem_spark.engine.windows import numbered
from dem_spark.reading.stacking import union
from dem_spark.study.layout import Layout
from dem_spark.study.values import ARMS

ORIGIN = ("span", "home")  # the number of the span that a row is a copy of, and its own cluster

_WEIGHTS = [f"weight_{arm}" for arm in ARMS]


class Copies:
    """Takes so many `rows` of spans, and `patterns` that have their `cluster` and keys."""

    def __init__(
        self, spans: DataFrame, patterns: DataFrame, layout: Layout, keeper: Keeper, rows: int
    ) -> None:
        self._keeper, self._rows = keeper, rows
        self._spans = keeper.cut_off(numbered(spans, ["cluster"], "span"))
        new = "IF(is_new, treated_on, NULL)"
        facts = {"spans": "count(1)", "first_day": f"min({new})", "last_day": f"max({new})"}
        clusters = self._spans.groupBy("cluster").agg(*map(F.expr, named(facts)))
        points = patterns.selectExpr("cluster", *named(located(layout)))
        points = keeper.cut_off(clusters.join(points, "cluster", "inner"))
        hosts = points.where("first_day IS NOT NULL").drop("spans")
        guests = points.drop("first_day", "last_day").withColumnRenamed("cluster", "home")
        axes = axes_of(layout)
        crowded = crowding(points, axes)
        axes.sort(key=lambda axis: -crowded[axis])
        join = BandJoin(hosts, guests, list(exact_key(layout)), axes)
        check_size(join.size(of_guest="spans"), rows, crowded)
        self._reach = keeper.cut_off(join.pairs().select("cluster", "home", *facts))
        self.size: int = self._reach.selectExpr("coalesce(sum(spans), 0L)").collect()[0][0]

    def parts(self) -> list[DataFrame]:
        """The copies, in parts that share no cluster."""
        spans = self._spans.withColumnRenamed("cluster", "home")
        may_serve = "cluster = home OR (opens <= last_day AND closes > first_day)"
        parts = (
            part.join(spans, "home", "inner").where(may_serve)
            for part in in_turns(self._reach, "cluster", self.size)
        )
        is_new = F.expr("is_new AND cluster = home")
        return [p.select("cluster", *spans.columns).withColumn("is_new", is_new) for p in parts]

    def gathered(self, parts: Sequence[DataFrame], combined: Mapping[str, str]) -> list[DataFrame]:
        """A row for each span and its other columns, in its own `cluster`.

        `combined` has the aggregate that makes one value of the copies' values.
        """
        keys = [name for name in parts[0].columns if name not in (*combined, "cluster")]
        totals = [F.expr(f"{aggregate}({name}) AS {name}") for name, aggregate in combined.items()]
        rows = union([self._keeper.cut_off(part.groupBy(*keys).agg(*totals)) for part in parts])
        some = slices(rows, ["span"], self._rows * (len(keys) + len(totals)))
        if len(parts) > 1:
            some = [part.groupBy(*keys).agg(*totals) for part in some]
        return [part.withColumnRenamed("home", "cluster") for part in some]

    def weighted(self, parts: Sequence[DataFrame]) -> list[DataFrame]:
        """The spans, each with the sum of the weights that its copies have in these parts."""
        own = [part.select(*ORIGIN, *_WEIGHTS) for part in parts]
        sums = union(self.gathered(own, dict.fromkeys(_WEIGHTS, "sum"))).drop("cluster")
        sides = (in_turns(side, "span", self._rows) for side in (sums, self._spans))
        return [
            self._keeper.cut_off(weights.join(spans, "span", "right").fillna(0.0, _WEIGHTS))
            for weights, spans in zip(*sides, strict=True)
        ]
