"""How many matches there would be in risk sets without each covariate.

The stored spans are matched anew, day by day, in the wider clusters.
"""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.designs import spans
from dem_spark.engine import partitions
from dem_spark.engine.fetch import fetch
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.sql import named
from dem_spark.engine.windows import numbered
from dem_spark.files.location import Location
from dem_spark.matching.patterns import tokens
from dem_spark.reading.stacking import union
from dem_spark.study.layout import Layout
from dem_spark.totals.clusters import ClusterTotals
from dem_spark.totals.risk_sets.cells import Cells
from dem_spark.totals.risk_sets.spans import adopted

_FIGURES = ["pairs", "matchable_treated", "matchable_control"]


def without_each_by_day(
    clusters: DataFrame, stored: DataFrame, size: int, layout: Layout, scratch: Location | None
) -> pd.DataFrame:
    """The costliest covariate first. `stored` is the table `spans`, and has `size` rows."""
    covariates, rows = layout.analysis.covariates, stored_spans(stored, size, layout)
    patterns = partitions.narrowed(ClusterTotals(layout).adopted(clusters), size)
    table = pd.DataFrame(0, index=range(len(covariates)), columns=_FIGURES, dtype="int64")
    step = max(partitions.ROWS_AT_ONCE // max(size, 1), 1)
    for start in range(0, len(covariates), step):
        places, keeper = range(len(covariates))[start : start + step], Keeper(scratch)
        try:
            wider = keeper.cut_off(_wider_clusters(patterns, places, layout))
            pooled = wider.join(rows, "dem_cluster", "inner").drop("dem_cluster")
            parts = partitions.in_turns(pooled, "cluster", size * len(places))
            figures = daily_figures(parts, layout, keeper)
        finally:
            keeper.release()
        table += figures.set_index("subgroup").reindex(table.index, fill_value=0).astype("int64")
    table.insert(0, "covariate", list(covariates))
    return table.sort_values("pairs", ascending=False, kind="stable").reset_index(drop=True)


def stored_spans(stored: DataFrame, size: int, layout: Layout) -> DataFrame:
    """What decides who is matched, from the table `spans` with its `size` rows."""
    span = named(spans.span(spans.end_columns(layout)))
    rows = adopted(stored, layout).selectExpr(
        "dem_cluster", "person", "patients", "treated_on", *span
    )
    return partitions.narrowed(rows, size)


def _wider_clusters(patterns: DataFrame, places: range, layout: Layout) -> DataFrame:
    """Each pattern's `cluster` without a covariate, whose place stands as the `subgroup`."""
    analysis, encoded = layout.analysis, tokens(layout)
    values = {name: f"t{i}" for i, name in enumerate(encoded)}
    # A covariate that is also in `by` goes on keeping patients apart.
    dropped = {
        analysis.covariates[i]: i for i in places if analysis.covariates[i] not in analysis.by
    }
    others = (
        f"IF(subgroup = {dropped[name]}, '', {value})" if name in dropped else value
        for name, value in values.items()
    )
    patterns = patterns.selectExpr(
        "dem_cluster",
        *(f"{encoded[name]} AS {value}" for name, value in values.items()),
        f"explode(array({', '.join(map(str, places))})) AS subgroup",
    ).selectExpr("dem_cluster", "subgroup", f"concat_ws('|', {', '.join(others)}) AS others")
    keys = ["subgroup", "others"]
    numbers = numbered(patterns.select(*keys).distinct(), keys, "cluster")
    return numbers.join(patterns, keys, "inner").drop("others")


def daily_figures(parts: Sequence[DataFrame], layout: Layout, keeper: Keeper) -> pd.DataFrame:
    """The figures by `subgroup`. Someone who is a control in several rows or copies counts once."""
    terms, controls = [], []
    for part in parts:
        matching = Cells(part, layout, keeper, bounds=())
        terms.append(matching.cells.selectExpr("subgroup", "least(a, b)", "a", "0L"))
        serving = matching.placed(part).where("beyond > first")
        controls.append(serving.select("subgroup", "person", "patients", *matching.origin))
    rows = union(controls).distinct() if matching.origin else union(controls)
    # The rows that have no `person` are different people, and fall into one group here.
    people = F.expr("IF(person IS NULL, sum(patients), max(patients)) AS people")
    persons = rows.groupBy("subgroup", "person").agg(people)
    terms.append(persons.selectExpr("subgroup", "0L AS pairs", "0L AS a", "people"))
    stacked = union([term.toDF("subgroup", *_FIGURES) for term in terms])
    return fetch(stacked.groupBy("subgroup").agg(*(F.sum(name).alias(name) for name in _FIGURES)))
