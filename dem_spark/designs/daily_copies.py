"""For a draw in risk sets with a tolerance, copy each row into the patterns that reach it."""

from __future__ import annotations

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.designs.pairs import Workspace
from dem_spark.designs.reach import BandJoin, axes_of, crowding, exact_key, located
from dem_spark.engine.partitions import narrowed
from dem_spark.engine.sql import named
from dem_spark.study.layout import Layout


def copied(rows: DataFrame, layout: Layout, space: Workspace) -> DataFrame:
    """`rows` have their spans and tickets. Outside its own pattern, a copy is only a control."""
    rows = rows.withColumnRenamed("dem_cluster", "home")
    is_home = "dem_cluster = home"
    may_serve = f"{is_home} OR (opens <= last_day AND closes > first_day)"
    copies = _reach(rows, layout, space).join(rows, "home", "inner").where(may_serve)
    # With one ticket, a control would be lucky in all cells of a day at once.
    own = {"ticket": "xxhash64(ticket, dem_cluster)", "is_new": f"is_new AND {is_home}"}
    return copies.withColumns({name: F.expr(formula) for name, formula in own.items()})


def _reach(rows: DataFrame, layout: Layout, space: Workspace) -> DataFrame:
    """Each pattern that has cells, with the range of their days and each `home` in its reach."""
    new = "IF(is_new, treated_on, NULL)"
    days = {"first_day": f"min({new})", "last_day": f"max({new})"}
    homes = rows.groupBy("home").agg(*map(F.expr, named(days)))
    points = space.clusters().selectExpr("dem_cluster AS home", *named(located(layout)))
    points = space.steps.cut_off(narrowed(homes.join(points, "home", "inner"), space.patterns))
    hosts = points.where("first_day IS NOT NULL").withColumnRenamed("home", "dem_cluster")
    crowded = crowding(points, axes_of(layout))
    axes = sorted(crowded, key=lambda axis: -crowded[axis])
    join = BandJoin(hosts, points.drop(*days), list(exact_key(layout)), axes)
    return space.kept.cut_off(join.pairs().select("dem_cluster", "home", *days))
