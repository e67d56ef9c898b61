"""Match day by day. A cell is a cluster on a day on which it has both treated and controls.

A cluster's cells have the `place` 0, 1, ... in the order of their days. So a row is a control in
those from its `first` to the one before its `beyond`, and is treated, if at all, in `beyond`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from dem_spark.designs import formulas, spans
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import in_turns, slices
from dem_spark.engine.sql import double, named
from dem_spark.errors import DemError
from dem_spark.reading.stacking import union
from dem_spark.study import limits
from dem_spark.study.layout import Layout
from dem_spark.study.values import ARMS
from dem_spark.totals.risk_sets.copies import ORIGIN, Copies


class Extent(NamedTuple):
    """It tells which of the costlier steps the cells need at all."""

    places: int  # of the cluster that has the most
    fewest_treated: int
    most_treated: int
    first_day: float
    last_day: float
    cells: int
    controls: int  # of all cells together

    @property
    def listed(self) -> int:
        """About how many rows the controls' appearances take."""
        return min(self.controls, self.cells * self.places)


class Cells:
    """Takes spans with the columns of `spans.span`.

    `bounds` are further days to be looked up, and `further` adds what else `rows` should have.
    """

    def __init__(
        self,
        rows: DataFrame,
        layout: Layout,
        keeper: Keeper,
        bounds: Sequence[str],
        further: Callable[[DataFrame], DataFrame] = lambda rows: rows,
    ) -> None:
        self.layout, self.keeper, self._given = layout, keeper, further(rows)
        self.points = keeper.cut_off(_points(rows, layout, bounds))
        self.cells = self.points.where("h > 0")
        self.origin = [name for name in ORIGIN if name in rows.columns]  # Only copies have one.

    @cached_property
    def rows(self) -> DataFrame:
        return self.keeper.cut_off(self.placed(self._given))

    @cached_property
    def extent(self) -> Extent:
        ends: tuple[str, ...] = "max(place) + 1", "min(a)", "max(a)", "min(day)", "max(day)"
        ends += "count(1)", "sum(b)"
        return Extent(*(end or 0 for end in self.cells.selectExpr(*ends).collect()[0]))

    def placed(self, rows: DataFrame) -> DataFrame:
        """Add `first`, `beyond` and the row's weight in each group, and its own cell's sizes."""
        own, sizes = rows.columns, ("a", "b", "h")
        rows = self.at(rows, "opens", {"first": "place", "served_before": "served"})
        closing = {"beyond": "place", "served": "served", "last_day": "previous_day"}
        rows = self.at(rows, "closes", closing | {size: size for size in sizes})
        return rows.selectExpr(
            *own,
            "first",
            "beyond",
            "last_day",
            *sizes,
            "IF(is_new AND h > 0, h / a, 0D) AS weight_treated",
            "IF(beyond > first, served - served_before, 0D) AS weight_control",
        )

    def at(self, rows: DataFrame, day: str, columns: Mapping[str, str]) -> DataFrame:
        """Add these columns of the cluster's point at each row's `opens`, `closes` or bound."""
        points = self.points.selectExpr("cluster", "day AS point", *named(columns))
        rows = rows.selectExpr("*", f"{day} AS point")
        return points.join(rows, ["cluster", "point"], "inner").drop("point")


def _points(rows: DataFrame, layout: Layout, bounds: Sequence[str]) -> DataFrame:
    """Each day on which a cluster changes, with its `a` treated, `b` controls and size `h`.

    The cells before that day are `place` in number, end with `previous_day`, and would have given
    one control the weight `served`.
    """
    changes = [("opens", "patients", "0L"), ("closes", "-patients", "IF(is_new, patients, 0L)")]
    changes += [(bound, "0L", "0L") for bound in bounds]
    entries = ", ".join(f"named_struct('day', {d}, 'change', {b}, 'a', {a})" for d, b, a in changes)
    points = rows.selectExpr("cluster", "subgroup", f"inline(array({entries}))")
    points = points.groupBy("cluster", "subgroup", "day").agg(
        F.sum("change").alias("change"), F.sum("a").alias("a")
    )
    days = Window.partitionBy("cluster").orderBy("day")
    so_far, before = (days.rowsBetween(Window.unboundedPreceding, end) for end in (0, -1))
    points = points.withColumn("b", F.sum("change").over(so_far))
    is_cell = F.expr("a > 0 AND b > 0")
    h = formulas.size(layout.analysis.estimand, F.col("a"), F.col("b")).cast("double")
    points = points.withColumn("h", F.when(is_cell, h).otherwise(0.0))
    weight = formulas.weight(F.col("h"), F.greatest(F.col("b"), F.lit(1)))
    return points.select(
        *("cluster", "subgroup", "day", "a", "b", "h"),
        F.coalesce(F.sum(is_cell.cast("int")).over(before), F.lit(0)).cast("int").alias("place"),
        F.coalesce(F.sum(weight).over(before), F.lit(0.0)).alias("served"),
        F.max(F.when(is_cell, F.col("day"))).over(before).alias("previous_day"),
    )


def window_bound(position: int, start: float) -> str:
    """A control who is matched before this day is followed beyond `start`."""
    leaves = f"least(end{position}, {spans.TREATED})"
    return f"greatest(opens, least(closes, {leaves} - {double(start)}))"


class Grouping(NamedTuple):
    """Cells in parts that share no cluster, and SQL for the scope that a cluster counts in."""

    parts: Sequence[Cells]
    scope: str
    copies: Copies | None = None  # if the cells' rows are those

    def gathered(self, parts: list[DataFrame], combined: Mapping[str, str]) -> list[DataFrame]:
        """From a frame for each of its parts, frames in which no span is in two clusters."""
        return self.copies.gathered(parts, combined) if self.copies else parts


_WHOLE, _SUBGROUP = "0", "1 + subgroup"  # see `Scopes`


class Matchings:
    """The study's own matching of `rows` spans, and the crude ones, which go by the day alone."""

    def __init__(
        self,
        frame: DataFrame,
        patterns: DataFrame,
        layout: Layout,
        keeper: Keeper,
        rows: int,
        has_links: bool,
    ) -> None:
        self.layout, self.keeper, self.size, self.has_links = layout, keeper, rows, has_links
        self.ends = spans.end_columns(layout)
        self._spans = frame.selectExpr("*", *named(spans.span(self.ends)))
        windows = enumerate(outcome.window for outcome in layout.outcomes)
        self._bounds = [window_bound(i, w.bounds[0]) for i, w in windows if w.start]
        self._check_days()
        self._copies = None
        if layout.analysis.tolerances:
            own = self._with_crude_weights(self._spans)
            self._copies = Copies(own, patterns, layout, keeper, rows)

    def groupings(self, crude: bool) -> list[Grouping]:
        scopes = (_WHOLE, _SUBGROUP) if self.layout.by else (_WHOLE,)
        if not crude:
            return [Grouping(self.matched, scope, self._copies) for scope in scopes]
        return [Grouping([self.by_day if s == _WHOLE else self._by_subgroup], s) for s in scopes]

    @cached_property
    def by_day(self) -> Cells:
        return self._crude("0", [*self._bounds, *filter(None, [self._latest_closing])])

    @cached_property
    def matched(self) -> list[Cells]:
        if self._copies:
            return [Cells(p, self.layout, self.keeper, self._bounds) for p in self._copies.parts()]
        parts = in_turns(self._spans, "cluster", self.size)
        return [
            Cells(part, self.layout, self.keeper, self._bounds, self._with_crude_weights)
            for part in parts
        ]

    @cached_property
    def weighted(self) -> list[DataFrame]:
        """Each span once, with its weights in this matching and the crude one, and `is_barred`."""
        rows = [part.rows for part in self.matched]
        return self._copies.weighted(rows) if self._copies else rows

    @cached_property
    def _by_subgroup(self) -> Cells:
        return self._crude("subgroup", self._bounds)

    @property
    def _latest_closing(self) -> str | None:
        """When a row would close if only its longest follow-up counted."""
        return spans.closing(f"greatest({', '.join(self.ends)})") if len(self.ends) > 1 else None

    def _crude(self, cluster: str, bounds: Sequence[str]) -> Cells:
        statuses = (f"status{i}" for i in range(len(self.ends)))
        keys = ["person", "opens", "closes", "is_new", "treated_on", *self.ends, *statuses]
        keys += ["eligible_from", "eligible_until", *self.layout.site_key]
        clusters = f"CAST({cluster} AS BIGINT) AS cluster", f"{cluster} AS subgroup"
        rows, keys = self._spans.selectExpr(*clusters, *keys, "patients"), ["subgroup", *keys]
        parts = [
            part.groupBy("cluster", *keys).agg(F.sum("patients").alias("patients"))
            for part in slices(rows, ["opens", "closes", *self.ends], self.size * len(keys))
        ]
        return Cells(union(list(map(self.keeper.cut_off, parts))), self.layout, self.keeper, bounds)

    def _with_crude_weights(self, rows: DataFrame) -> DataFrame:
        own = [name for name in rows.columns if name != "cluster"]
        rows = rows.selectExpr(*own, "cluster AS own_cluster", "0L AS cluster")
        rows, barred = self.by_day.placed(rows), "false"
        if self._latest_closing:
            rows = self.by_day.at(rows, self._latest_closing, {"latest": "place"})
            followed_on = f"treated_on < greatest({', '.join(self.ends)})"
            barred = (
                f"latest > beyond OR ({spans.TREATED_IN_SPAN} AND NOT is_new AND {followed_on})"
            )
        weights = (f"weight_{arm} AS crude_{arm}" for arm in ARMS)
        return rows.selectExpr(*own, "own_cluster AS cluster", *weights, f"{barred} AS is_barred")

    def _check_days(self) -> None:
        days = self._spans.where("is_new").select("treated_on").distinct()
        if days.limit(limits.TREATMENT_DAYS + 1).count() > limits.TREATMENT_DAYS:
            raise DemError(
                f"'{self.layout.analysis.treated_on}' has over {limits.TREATMENT_DAYS:,} different "
                "days of treatment, which is the limit. Round them, and the study's other days "
                "with them, to whole days or weeks."
            )
