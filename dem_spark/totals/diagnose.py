"""How many exact matches there would be without each covariate.

To group the clusters by all covariates but one, once for each, costs clusters × covariates². But
dropping a covariate changes only the few clusters that then meet another. Those are found by a hash
from which one value can be taken out again, and only they are grouped by their real values.
"""

from __future__ import annotations

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.abilities import is_sail
from dem_spark.engine.fetch import fetch
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import narrowed
from dem_spark.engine.sql import balanced
from dem_spark.matching.patterns import tokens
from dem_spark.matching.sums import sums
from dem_spark.reading.stacking import union
from dem_spark.study.layout import Layout
from dem_spark.totals.clusters import ClusterTotals

# What one query on Sail takes on. Spark spills by itself, and takes all at once.
CELLS_AT_ONCE = 4_000_000
VALUES_AT_ONCE = 100_000_000

FIGURES = {
    "pairs": "least(n_treated, n_control)",
    "matchable_treated": "IF(n_control > 0, n_treated, 0L)",
    "matchable_control": "IF(n_treated > 0, n_control, 0L)",
}


def without_each(stored: DataFrame, clusters: int, layout: Layout) -> pd.DataFrame:
    """The costliest covariate first. `stored` is the cluster table, and has so many rows."""
    analysis, encoded = layout.analysis, tokens(layout)
    places = {name: list(encoded).index(name) for name in analysis.covariates}
    # A covariate that is also in `by` goes on keeping patients apart.
    dropped = [place for name, place in places.items() if name not in analysis.by]
    cells = (f"{token} AS t{place}" for place, token in enumerate(encoded.values()))
    rows = ClusterTotals(layout).adopted(stored).selectExpr(*cells, "n_treated", "n_control")
    exact = exact_figures(rows)
    keeper = Keeper(None)
    try:
        gains = _gains(rows, clusters, len(encoded), dropped, keeper) if dropped else []
    finally:
        keeper.release()
    table = pd.DataFrame(exact, index=list(places.values()), dtype="int64")
    for gain in gains:
        table += gain.set_index("place").reindex(table.index, fill_value=0).astype("int64")
    table.insert(0, "covariate", list(places))
    return table.sort_values("pairs", ascending=False, kind="stable").reset_index(drop=True)


def exact_figures(patterns: DataFrame) -> dict[str, int]:
    totals = [f"coalesce(sum({formula}), 0L) AS {name}" for name, formula in FIGURES.items()]
    return patterns.selectExpr(*totals).collect()[0].asDict()


def _gains(
    rows: DataFrame, clusters: int, width: int, dropped: list[int], keeper: Keeper
) -> list[pd.DataFrame]:
    """Tables of what each `place` adds to the exact figures."""
    in_parts = is_sail(rows.sparkSession)
    whole = balanced([_hash(place) for place in range(width)], "^")
    rows = keeper.keep(narrowed(rows.selectExpr("*", f"{whole} AS whole"), clusters))
    step = max(CELLS_AT_ONCE // max(clusters, 1), 1) if in_parts else len(dropped)
    batches = (dropped[start : start + step] for start in range(0, len(dropped), step))
    meeting = union([keeper.keep(_meeting(rows, batch)) for batch in batches])
    parts = 1 + meeting.count() * width // VALUES_AT_ONCE if in_parts else 1
    some = (meeting.where(f"place % {parts} = {part}") for part in range(parts))
    return [fetch(_pooled(rows, part, width)) for part in some]


def _hash(place: int) -> str:
    return f"xxhash64({place}, t{place})"


def _meeting(rows: DataFrame, places: list[int]) -> DataFrame:
    """Each `whole` hash and `place` whose `rest` another cluster may share, with both groups."""
    rests = ", ".join(f"whole ^ {_hash(place)}" for place in places)
    cells = rows.selectExpr(
        "whole",
        "CAST(n_treated > 0 AS INT) + 2 * CAST(n_control > 0 AS INT) AS arms",
        f"posexplode(array({rests})) AS (position, rest)",
    )
    shared = cells.groupBy("position", "rest").agg(
        F.expr("count(1) > 1 AND bit_or(arms) = 3 AS meets")
    )
    place = f"element_at(array({', '.join(map(str, places))}), position + 1) AS place"
    met = shared.where("meets").join(cells, ["position", "rest"], "inner")
    return met.selectExpr("whole", place).distinct()


def _pooled(rows: DataFrame, meeting: DataFrame, width: int) -> DataFrame:
    """A hash that two clusters share by chance only brings one more here, which stays alone."""
    others = ", ".join(f"IF(place = {place}, '', t{place})" for place in range(width))
    members = meeting.join(rows, "whole", "inner").selectExpr(
        "place",
        f"concat_ws('|', {others}) AS others",
        "n_treated",
        "n_control",
        *(f"{formula} AS {name}" for name, formula in FIGURES.items()),
    )
    pools = members.groupBy("place", "others").agg(*sums(["n_treated", "n_control", *FIGURES]))
    gains = (F.expr(f"sum({formula} - {name}) AS {name}") for name, formula in FIGURES.items())
    return pools.groupBy("place").agg(*gains)
