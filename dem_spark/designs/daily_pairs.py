"""One real matching in risk sets. Each cell draws from its own pool, whatever the others drew.

A row has one `ticket`, and from that a `lot` on each day. A cell takes the controls with the
lowest lots. All pools together are far larger than the input, so they are only streamed through a
join, and just the lots under a cell's `bar` are sorted.
"""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from dem_spark.designs import spans
from dem_spark.designs.daily_copies import copied
from dem_spark.designs.pairs import Draw, Workspace
from dem_spark.designs.tickets import with_tickets
from dem_spark.engine.sql import first_of, named
from dem_spark.engine.windows import place_among, sorted_together
from dem_spark.matching.eligibility import DAYS
from dem_spark.matching.periods import day_number, numbered_day
from dem_spark.study.layout import COMPETING, ENDS, EVENT, Layout

# The two halves of the label, which a join compares much faster as numbers than as text.
_CLUSTER = {
    name: f"CAST(conv(substr(dem_cluster, {start}, 15), 16, 10) AS BIGINT)"
    for name, start in (("high", 1), ("low", 16))
}
_CELL = [*_CLUSTER, "day"]
_SET = [*_CELL, "place"]
_LOT = "xxhash64(ticket, day)"
_HIGHEST_LOT = f"{2**63 - 1}L"
_PAIR = "concat(dem_cluster, '-', string(earlier + place))"
_CODES = {ENDS[EVENT]: 1, ENDS[COMPETING]: 2}  # as R's `Surv` takes them, with 0 for censored


def draw_daily_pairs(
    weights: DataFrame, layout: Layout, wanted: Draw, space: Workspace
) -> DataFrame:
    analysis = layout.analysis
    inputs = [f"c{i}" for i in range(len(analysis.columns))]
    id_column = inputs[analysis.columns.index(str(analysis.id))]
    rows = with_tickets(
        _matchable(weights, layout, inputs), id_column, inputs, wanted.seed, "opens"
    )
    kept = [*inputs, "treated_on", *_endings(layout)] if wanted.long else [id_column]
    treated = rows.where("is_new")
    treated = treated.selectExpr(*named(_CLUSTER), "treated_on AS day", "ticket", *kept)
    treated = treated.select(*_CELL, place_among(_CELL, ["ticket"]).alias("place"), *kept)
    if analysis.tolerances:
        rows = copied(rows, layout, space)
    rows = rows.selectExpr("*", *named(_CLUSTER))
    controls = _controls(rows, _cells(rows, wanted.ratio), kept)
    day = numbered_day("day") if analysis.on_calendar else "day"
    if wanted.long:
        return _appearances(treated, controls, layout, inputs, day)
    treated = treated.selectExpr(*_SET, f"{id_column} AS dem_id_treated")
    return treated.join(controls, _SET, "inner").selectExpr(
        f"{_PAIR} AS dem_pair",
        "dem_cluster",
        "dem_id_treated",
        f"{id_column} AS dem_id_control",
        f"{day} AS dem_day",
    )


def _endings(layout: Layout) -> list[str]:
    return [name for name in spans.kept_days(layout) if name not in DAYS]


def _matchable(weights: DataFrame, layout: Layout, inputs: Sequence[str]) -> DataFrame:
    """The rows that are in some cell, with their days as numbers and their spans."""
    ours = spans.kept_days(layout)
    between = weights.columns[len(inputs) : -len(ours)]
    rows = weights.toDF(*inputs, *between, *ours).where("dem_status = 'matched'")
    ends = spans.end_columns(layout)
    # Adding zero turns -0 into 0, which would have another hash.
    number = day_number if layout.analysis.on_calendar else "{} + 0D".format
    days = {name: number(name) if name in (*DAYS, *ends) else name for name in ours}
    rows = rows.selectExpr(*inputs, "dem_cluster", *named(days))
    return rows.selectExpr("*", *named(spans.span(ends)))


def _cells(rows: DataFrame, ratio: int) -> DataFrame:
    """Each has so many `sets`, after the `earlier` ones of its cluster, and `needs` controls."""
    points = rows.selectExpr(*_CLUSTER, spans.changes("1L"))
    points = points.groupBy(*_CELL).agg(F.sum("change").alias("change"), F.sum("a").alias("a"))
    # Each cluster's changes add up to 0, so the running sum may pass from one to the next.
    so_far = sorted_together(list(_CLUSTER), ["day"]).rowsBetween(Window.unboundedPreceding, 0)
    cells = points.withColumn("b", F.sum("change").over(so_far)).where("a > 0 AND b > 0")
    cells = cells.selectExpr(
        *_CELL, "b", "least(a, b) AS sets", f"least(a * {ratio:d}, b) AS needs"
    )
    in_cluster = Window.partitionBy(*_CLUSTER).orderBy("day")
    through = F.sum("sets").over(in_cluster.rowsBetween(Window.unboundedPreceding, 0))
    return cells.withColumn("earlier", through - F.col("sets"))


def _under_the_bar(cells: DataFrame, rows: DataFrame, how: str) -> DataFrame:
    """Each cell with those of its pool whose lot is no higher than its `bar`."""
    pool = rows.withColumnsRenamed({name: f"own_{name}" for name in _CLUSTER})
    tests = [f"{name} = own_{name}" for name in _CLUSTER]
    tests += ["opens <= day", "day < closes", f"{_LOT} <= bar"]
    return cells.join(pool, F.expr(" AND ".join(tests)), how)


def _with_bar(cells: DataFrame, rows: DataFrame) -> DataFrame:
    """The bar lets a few more pass than a cell needs. Where too few do, it lets all pass.

    So it saves work, and never changes who is drawn.
    """
    share = "(needs + 2.5D * sqrt(needs) + 1D) / b"
    bar = f"IF({share} < 0.99D, CAST((2D * {share} - 1D) * {2**63}D AS BIGINT), {_HIGHEST_LOT})"
    facts = [*_CELL, "sets", "needs", "earlier"]
    cells = cells.selectExpr(*facts, f"{bar} AS bar")
    tried = _under_the_bar(cells, rows.select(*_CLUSTER, "opens", "closes", "ticket"), "left")
    counts = tried.groupBy(*facts, "bar").agg(F.count("ticket").alias("passed"))
    return counts.selectExpr(*facts, f"IF(passed >= needs, bar, {_HIGHEST_LOT}) AS bar")


def _controls(rows: DataFrame, cells: DataFrame, kept: Sequence[str]) -> DataFrame:
    """Those who are drawn, with the `place` of their set. They are dealt round like cards."""
    pool = rows.select(*_CLUSTER, "opens", "closes", "ticket", "dem_cluster", *kept)
    passed = _under_the_bar(_with_bar(cells, rows), pool, "inner").selectExpr(
        *_CELL, "sets", "needs", "earlier", "dem_cluster", f"{_LOT} AS lot", *kept
    )
    drawn = passed.withColumn("turn", place_among(_CELL, ["lot"])).where("turn <= needs")
    place = "(turn - 1) % sets + 1 AS place"
    return drawn.selectExpr(*_CELL, place, "earlier", "dem_cluster", *kept)


def _appearances(
    treated: DataFrame, controls: DataFrame, layout: Layout, inputs: Sequence[str], day: str
) -> DataFrame:
    """With `censor_pairs`, a whole set is censored when the first of its controls is treated."""
    own = [*_SET, *inputs, *_endings(layout)]
    treated = treated.selectExpr(
        *own, "'treated' AS dem_arm", "string(NULL) AS pair", f"{spans.NEVER} AS stop"
    )
    controls = controls.selectExpr(
        *own, "'control' AS dem_arm", f"{_PAIR} AS pair", f"{spans.TREATED} AS stop"
    )
    members = Window.partitionBy(*_SET)
    shared = {"pair": F.max("pair").over(members)}
    if layout.analysis.censor_pairs:
        shared["stop"] = F.min("stop").over(members)
    rows = treated.union(controls).withColumns(shared).where("pair IS NOT NULL")
    added = {"dem_day": day}
    for i, outcome in enumerate(layout.outcomes):
        counted = ((f"end{i} <= stop AND ending{i} = '{end}'", n) for end, n in _CODES.items())
        added[f"dem_{outcome.name}_time"] = f"least(end{i}, stop) - day"
        added[f"dem_{outcome.name}_status"] = first_of(counted, otherwise=0)
    formulas = {f"added{i}": formula for i, formula in enumerate(added.values())}
    rows = rows.selectExpr("pair", "dem_arm", *inputs, *named(formulas))
    return rows.toDF("dem_pair", "dem_arm", *layout.analysis.columns, *added)
