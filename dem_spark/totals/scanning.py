"""Step 1 of the paper: add up the patients by their pattern, in the one scan.

Spark hashes the pattern to choose a partition and compares the real values inside it. The two
groups are joined within that one aggregation, as a column for each.
"""

from __future__ import annotations

from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.abilities import is_sail
from dem_spark.engine.sql import as_real, finite, is_finite, named, shown
from dem_spark.errors import DemError
from dem_spark.matching.sums import with_parts
from dem_spark.reading.source import Patients
from dem_spark.study import limits
from dem_spark.study.layout import Layout
from dem_spark.study.values import ARMS


def contributions(cohort: DataFrame, layout: Layout) -> DataFrame:
    """Each row's keys, and what it adds to the totals. Nothing else is read after this."""
    values = {arm: f"coalesce(CAST(is_{arm} AS BIGINT) * patients, 0L)" for arm in ARMS}
    for outcome in layout.outcomes:
        values |= outcome.contributions | outcome.keys
    for column, quantity in layout.binned.items():
        values[quantity.column] = (
            f"CASE WHEN {is_finite(column)} THEN {as_real(column)} ELSE 0D END"
        )
        values[quantity.finite] = f"CASE WHEN {is_finite(column)} THEN 1 ELSE 0 END"
    for name in (*layout.site_key, *(f"d{i}" for i in range(len(layout.analysis.describe)))):
        values[name] = f"CASE WHEN status = 0 THEN {name} END"
    if layout.span_keys:
        values |= {key: f"CASE WHEN status = 0 THEN {key} END" for key in layout.span_keys}
        for column, quantity in layout.binned.items():
            values[quantity.raw] = f"IF(status = 0, {finite(column)}, NULL)"
    values |= {name: sign.formula for name, sign in layout.signs.items()}
    return cohort.selectExpr(*layout.grouping, "patients", *named(values))


def further_keys(layout: Layout) -> list[str]:
    """What splits a pattern's cells: the site, and what outcomes cannot total in the scan."""
    outcomes = (key for outcome in layout.outcomes for key in outcome.keys)
    return [*outcomes, *layout.site_key, *layout.span_keys]


def aggregate(rows: DataFrame, layout: Layout) -> DataFrame:
    """The cells: a row for each pattern and further key, and for each reason to leave rows out."""
    formulas = {f"n_{arm}": arm for arm in ARMS} | {"n_rows": "1L"}
    formulas |= {f"{name}_{arm}": f"{arm} * {name}" for name in layout.summed for arm in ARMS}
    later = _from_keys(layout)
    terms = {name: formulas[name] for name in layout.totals if name not in later}
    # Rows that belong to neither group are counted here, and nowhere else.
    terms["n_patients"] = "patients"
    rows = with_parts(rows, [*layout.quantities, *layout.binned.values()])
    keys = [*layout.grouping, *further_keys(layout)]
    if _stay_apart(rows, layout):
        return rows.selectExpr(*keys, *named(terms), *layout.signs)
    totals = named({name: f"sum({term})" for name, term in terms.items()})
    return rows.groupBy(*keys).agg(*map(F.expr, totals), *signs(layout))


def _stay_apart(rows: DataFrame, layout: Layout) -> bool:
    """Whether each row is left as a cell of its own.

    Few rows agree in the times of several outcomes, and each table then adds up the cells again.
    Spark would have to cache them all, so there they are added up first. Risk sets need each row.
    """
    if layout.span_keys:
        return True
    return is_sail(rows.sparkSession) and sum(o.has_curves for o in layout.outcomes) > 1


def signs(layout: Layout) -> list[Column]:
    return [F.expr(f"{sign.aggregate}({name}) AS {name}") for name, sign in layout.signs.items()]


def with_totals(cells: DataFrame, layout: Layout) -> DataFrame:
    """Add the totals that follow from the keys. The groups' sizes go first, as others use them."""
    totals = _from_keys(layout)
    sizes = {name: totals.pop(name) for arm in ARMS if (name := f"n_{arm}") in totals}
    for step in filter(None, (sizes, totals)):
        cells = cells.selectExpr("*", *named(step))
    return cells


def _from_keys(layout: Layout) -> dict[str, str]:
    return {name: sql for o in layout.outcomes for name, sql in o.totals_from_keys.items()}


def with_levels(cells: DataFrame, layout: Layout) -> Layout:
    """The layout, whose outcomes now know the levels that the cells show."""
    leveled = [outcome for outcome in layout.outcomes if outcome.has_levels]
    if not leveled:
        return layout
    columns = ", ".join(outcome.column for outcome in leveled)
    pairs = cells.selectExpr(f"posexplode(array({columns})) AS (outcome, level)")
    distinct = pairs.where("level IS NOT NULL").distinct()
    rows = distinct.limit(len(leveled) * limits.OUTCOME_LEVELS + 1).collect()
    levels = {o.name: {row[1] for row in rows if row[0] == i} for i, o in enumerate(leveled)}
    outcomes = tuple(o.with_levels(levels.get(o.name, ())) for o in layout.outcomes)
    return replace(layout, study=layout.study.changed(outcomes=outcomes))


def competing_values(
    cells: DataFrame, patients: Patients, layout: Layout
) -> dict[str, dict[str, int]]:
    """Each outcome's patients, by the value of their competing event."""
    competing = {}
    for outcome in (outcome for outcome in layout.outcomes if outcome.cause):
        causes = cells.where(f"{outcome.cause} IS NOT NULL").groupBy(outcome.cause)
        counts = causes.agg(F.expr("sum(n_patients) AS n"))
        values = counts.selectExpr(shown(outcome.cause, patients.kind(outcome.columns[0])), "n")
        competing[outcome.name] = dict(
            map(tuple, values.limit(limits.OUTCOME_LEVELS + 1).collect())
        )
        if len(competing[outcome.name]) > limits.OUTCOME_LEVELS:
            raise DemError(
                f"The status '{outcome.value_column}' has over {limits.OUTCOME_LEVELS} values "
                "that are neither `event` nor `censored`, which is the limit for competing events. "
                "Check that it is the column of the status, and merge its values first."
            )
    return competing
