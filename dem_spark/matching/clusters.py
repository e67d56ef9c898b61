"""Steps 1 and 2 of the paper: cluster the patients, and bring the two groups together.

Spark hashes the pattern to choose a partition and compares the real values inside it. The two
groups are joined within that one aggregation, as a column for each.
"""

from __future__ import annotations

from dataclasses import replace

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from dem_spark.engine.kinds import double
from dem_spark.errors import DemError
from dem_spark.matching.patterns import label, packed_pattern, pattern
from dem_spark.matching.sums import sums, with_parts
from dem_spark.study import limits
from dem_spark.study.layout import COMPETING, ENDS, EVENT, Layout, ordered_levels
from dem_spark.study.values import ARMS


def contributions(cohort: DataFrame, layout: Layout) -> DataFrame:
    """Of each row, its keys and what it adds to the totals. Nothing else is read after this."""
    values = [f"coalesce(CAST(is_{arm} AS BIGINT) * patients, 0L) AS {arm}" for arm in ARMS]
    values += [f"coalesce({stem}, 0) AS {stem}_events" for stem in layout.outcomes("binary")]
    values += [f"coalesce({m.column}, 0D) AS {m.column}" for m in layout.continuous]
    for measure in layout.binned:
        raw = f"CAST(v{measure.column[1:]} AS DOUBLE)"
        finite = f"abs({raw}) <= {double(limits.MAGNITUDE)}"
        values.append(f"CASE WHEN {finite} THEN {raw} ELSE 0D END AS {measure.column}")
        values.append(f"CASE WHEN {finite} THEN 1 ELSE 0 END AS {measure.column}_finite")
    of_kept = [*layout.outcomes("categorical"), *site_key(layout)]
    of_kept += [f"d{i}" for i in range(len(layout.analysis.describe))]
    values += [f"CASE WHEN status = 0 THEN {name} END AS {name}" for name in of_kept]
    values += [f"{value} AS {key}" for key, value in follow_up_keys(layout).items()]
    values += [f"{value} AS {name}" for name, value in layout.watched.items()]
    return cohort.selectExpr(*layout.grouping, "patients", *values)


def aggregate(rows: DataFrame, layout: Layout) -> DataFrame:
    """One row for each pattern, and one for each reason to leave rows out.

    A categorical outcome stays among the keys, because its levels are not known yet. So do the
    site, the end of each follow-up and its time. The totals that follow from them come later.
    """
    timed = follow_up_keys(layout)
    rows = with_parts(rows, layout.continuous + layout.binned)
    totals = []
    for name in layout.totals:
        stem, _, arm = name.rpartition("_")
        if name == "n_rows":
            totals.append("count(1) AS n_rows")
        elif not timed or stem.partition("_")[0] not in ("n", *layout.outcomes("time")):
            totals.append(f"sum({arm if stem == 'n' else f'{arm} * {stem}'}) AS {name}")
    # Rows that belong to neither arm are counted here, and nowhere else.
    totals.append("sum(patients) AS n_patients")
    keys = [*layout.grouping, *layout.outcomes("categorical"), *site_key(layout), *timed]
    return rows.groupBy(*keys).agg(*map(F.expr, totals), *extremes(layout))


def site_key(layout: Layout) -> list[str]:
    return ["site"] if layout.analysis.site else []


def follow_up_keys(layout: Layout) -> dict[str, str]:
    """Each outcome's time and `ending`, and the value of a competing event, to name it."""
    keys = {}
    for stem, outcome in layout.outcomes("time").items():
        arm = f"CASE WHEN is_treated THEN 0 WHEN is_control THEN {len(ENDS)} END"
        keys[f"{stem}_time"] = f"CASE WHEN status = 0 THEN t{stem[1:]} END"
        keys[f"{stem}_ending"] = f"IF(status = 0, {stem}, 0) + {arm}"
        if not outcome.is_yes_no:
            keys[f"{stem}_cause"] = f"IF(status = 0 AND {stem} = {COMPETING}, o{stem[1:]}, NULL)"
    return keys


def extremes(layout: Layout) -> list[Column]:
    return [F.expr(f"{name[:3]}({name}) AS {name}") for name in layout.watched]


def with_levels(cells: DataFrame, layout: Layout) -> Layout:
    stems = layout.outcomes("categorical")
    pairs = cells.selectExpr(f"posexplode(array({', '.join(stems)})) AS (outcome, level)")
    distinct = pairs.where("level IS NOT NULL").distinct()
    found = distinct.limit(len(stems) * limits.OUTCOME_LEVELS + 1).collect()
    levels = {}
    for position, outcome in enumerate(stems.values()):
        levels[outcome.name] = ordered_levels({row[1] for row in found if row[0] == position})
        check_levels(outcome.name, levels[outcome.name])
    return replace(layout, levels=levels)


def check_levels(outcome: str, levels: list[str]) -> None:
    if len(levels) > limits.OUTCOME_LEVELS:
        raise DemError(
            f"The categorical outcome '{outcome}' has over {limits.OUTCOME_LEVELS} levels, which "
            "is the limit. Declare it continuous, or merge its levels first."
        )


def spread_levels(cells: DataFrame, layout: Layout) -> DataFrame:
    """Turn each outcome that is a key into totals: one for each level, or for the event."""
    ends = {}
    for stem in layout.outcomes("time"):
        for i, arm in enumerate(ARMS):
            end = f"{stem}_ending - {i * len(ENDS)}"
            ends[f"n_{arm}"] = f"{end} BETWEEN 0 AND {len(ENDS) - 1}"
            ends[f"{stem}_events_{arm}"] = f"{end} = {EVENT}"
    counts = (f"IF({test}, coalesce(n_patients, 0L), 0L) AS {name}" for name, test in ends.items())
    cells, columns = cells.selectExpr("*", *counts), {}
    for slot in layout.slots:
        if slot.level is not None:
            is_level = F.col(slot.column.partition("_")[0]) == F.lit(slot.level)
            for arm in ARMS:
                columns[f"{slot.column}_{arm}"] = F.when(is_level, F.col(f"n_{arm}")).otherwise(0)
    return cells.withColumns(columns) if columns else cells


def add_up(parts: DataFrame, layout: Layout) -> DataFrame:
    totals = sums([*layout.totals, "n_patients"])
    return parts.groupBy(*layout.grouping).agg(*totals, *extremes(layout))


def with_matches(clusters: DataFrame, layout: Layout) -> DataFrame:
    """Add each pattern's `label`, the `round` in which it matched, and its two group sizes there.

    Under `relax`, the patterns that are still alone are pooled by their coarser pattern, `pool`.
    """
    exact = "status = 0 AND n_treated > 0 AND n_control > 0"
    clusters = clusters.selectExpr(
        "*",
        f"{label(packed_pattern(layout))} AS label",
        f"CASE WHEN {exact} THEN 0 END AS round",
        *(f"CASE WHEN {exact} THEN n_{arm} ELSE 0L END AS pool_{arm}" for arm in ARMS),
    )
    if not layout.analysis.relax:
        return clusters
    clusters = clusters.selectExpr("*", f"{pattern(layout)} AS own").withColumn(
        "pool", F.col("own")
    )
    for number in range(1, len(layout.analysis.relax) + 1):
        coarser = f"CASE WHEN round IS NULL THEN {pattern(layout, number)} ELSE pool END"
        pools = Window.partitionBy("status", "round", "pool")
        sizes = {f"pool_{arm}": F.sum(f"n_{arm}").over(pools) for arm in ARMS}
        if number == len(layout.analysis.relax):  # no pool changes after this round
            sizes |= {f"pool_{name}": F.sum(name).over(pools) for name in layout.term_totals}
        clusters = clusters.withColumn("pool", F.expr(coarser)).withColumns(
            {**sizes, "first": F.min("own").over(pools)}
        )
        found = "status = 0 AND pool_treated > 0 AND pool_control > 0"
        round_ = F.expr(f"coalesce(round, CASE WHEN {found} THEN {number} END)")
        clusters = clusters.withColumn("round", round_)
    matched = {
        f"pool_{arm}": F.expr(f"CASE WHEN round IS NULL THEN 0L ELSE pool_{arm} END")
        for arm in ARMS
    }
    return clusters.withColumns({**matched, "first": F.expr("first = own")}).drop("own")


def matched_pools(clusters: DataFrame, layout: Layout) -> DataFrame:
    """One row for each matched cluster. Without `relax`, those are the matched patterns."""
    matched = clusters.where("round IS NOT NULL")
    if not layout.analysis.relax:
        return matched
    return matched.groupBy(*layout.by, "round", "pool").agg(*sums(layout.totals))
