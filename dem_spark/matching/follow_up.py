"""The patients of each time outcome, counted by pattern, `time`, `ending` and any `site`.

These counts add up across results, as the cluster totals do. The pattern stands in the columns
that `linking.link` names, by which they join the cluster table.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.keeping import Keeper
from dem_spark.engine.kinds import literal, shown
from dem_spark.errors import DemError
from dem_spark.matching.clusters import site_key
from dem_spark.matching.linking import kept_with_link, labelled, link, relinked
from dem_spark.matching.sites import site_as_text
from dem_spark.reading.source import Patients
from dem_spark.reading.stacking import union
from dem_spark.study import limits
from dem_spark.study.layout import ENDS, Layout
from dem_spark.study.values import ARMS


def competing_values(
    cells: DataFrame, patients: Patients, layout: Layout
) -> dict[str, dict[str, int]]:
    found = {}
    for stem, outcome in layout.outcomes("time").items():
        if outcome.is_yes_no:
            continue
        causes = cells.where(f"{stem}_cause IS NOT NULL").groupBy(f"{stem}_cause")
        counts = causes.agg(F.expr("sum(n_patients) AS n"))
        named = counts.selectExpr(shown(f"{stem}_cause", patients.kind(outcome.name)), "n")
        found[outcome.name] = dict(map(tuple, named.limit(limits.OUTCOME_LEVELS + 1).collect()))
        if len(found[outcome.name]) > limits.OUTCOME_LEVELS:
            raise DemError(
                f"The status '{outcome.name}' has over {limits.OUTCOME_LEVELS} values that are "
                "neither `event` nor `censored`, which is the limit for competing events. Check "
                "that it is the column of the status, and merge its values first."
            )
    return found


def from_cells(
    cells: DataFrame, layout: Layout, competing: Mapping[str, Mapping[str, int]], keeper: Keeper
) -> dict[str, DataFrame]:
    """`cells` is what `clusters.aggregate` gives."""
    found = {}
    for stem, outcome in layout.outcomes("time").items():
        own = f"{stem}_time AS time", f"{stem}_ending AS ending", "n_patients AS patients"
        counts = kept_with_link(cells, layout, *own, *site_key(layout))
        split_further = (
            len(layout.outcomes("time", "categorical")) > 1
            or len(competing.get(outcome.name, ())) > 1
        )
        found[outcome.name] = keeper.keep(_added(counts, layout)) if split_further else counts
    return found


def from_stored(
    tables: Sequence[DataFrame], stacked: DataFrame, layout: Layout, keeper: Keeper
) -> dict[str, DataFrame]:
    """`tables` are the results' `follow_up`, in the order of `adding.stacked_totals`."""
    status = " ".join(f"WHEN '{end}' THEN {i}" for i, end in enumerate(ENDS))
    ending = f"CASE status {status} END + IF(arm = '{ARMS[0]}', 0, {len(ENDS)}) AS ending"
    columns = "dem_cluster", "time", ending, "patients", *site_key(layout)
    found = {}
    for outcome in layout.outcomes("time").values():
        own = [
            t.where(F.col("outcome") == F.lit(outcome.name)).selectExpr(*columns) for t in tables
        ]
        found[outcome.name] = keeper.keep(_added(relinked(own, stacked, layout), layout))
    return found


def publish(
    follow_ups: Mapping[str, DataFrame], clusters: DataFrame, patterns: int, layout: Layout
) -> DataFrame:
    """The table `follow_up`."""
    status = " ".join(f"WHEN {i} THEN '{end}'" for i, end in enumerate(ENDS))
    return union(
        [
            labelled(counts, clusters, patterns, layout).selectExpr(
                "label AS dem_cluster",
                f"{literal(name)} AS outcome",
                f"IF(ending < {len(ENDS)}, '{ARMS[0]}', '{ARMS[1]}') AS arm",
                "time",
                f"CASE ending % {len(ENDS)} {status} END AS status",
                "patients",
                *([site_as_text(counts)] if layout.analysis.site else []),
            )
            for name, counts in follow_ups.items()
        ]
    )


def _added(counts: DataFrame, layout: Layout) -> DataFrame:
    keys = *link(layout), "time", "ending", *site_key(layout)
    return counts.groupBy(*keys).agg(F.expr("sum(patients) AS patients"))
