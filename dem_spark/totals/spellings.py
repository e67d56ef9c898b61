"""In a merge, one year's Male and another's MALE are one value, as they are in a single run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.errors import DemError
from dem_spark.reading.cleaning.large_values import respelled
from dem_spark.reading.cleaning.vocabulary import commonest_spellings, comparable
from dem_spark.reading.stacking import union
from dem_spark.study import limits
from dem_spark.study.layout import Layout
from dem_spark.totals.base import Stored


def with_one_site_spelling(parts: Sequence[Stored], merged: Layout) -> list[Stored]:
    if merged.analysis.site not in merged.cleaned:
        return list(parts)
    size = "dem_n_treated + dem_n_control AS n_patients"
    sites = union([part.tables["sites"].selectExpr("site", size) for part in parts])
    (spellings,) = _spellings(sites, ["site"])

    def alike(table: DataFrame) -> DataFrame:
        rows, site = respelled(table, "site", F.col("site"), spellings)
        return rows.withColumn("site", site).drop("site_old", "site_new")

    return [
        part._replace(
            tables={
                name: alike(table) if name in ("sites", "follow_up", "spans") else table
                for name, table in part.tables.items()
            }
        )
        for part in parts
    ]


def with_one_spelling(totals: DataFrame, layout: Layout) -> DataFrame:
    keys = [
        key
        for name, key in layout.keys.items()
        if name in layout.cleaned and layout.kinds[name] == "text"
    ]
    if not keys:
        return totals
    columns: dict[str, Column] = {}
    for key, spellings in zip(keys, _spellings(totals, keys), strict=True):
        totals, columns[key] = respelled(totals, key, F.col(key), spellings)
    return totals.withColumns(columns)


def _spellings(totals: DataFrame, keys: list[str]) -> Iterator[dict[str, str | None]]:
    """For each key, the commonest spelling of each value."""
    values = totals.selectExpr(f"posexplode(array({', '.join(keys)}))", "n_patients")
    counted = values.where("col IS NOT NULL").groupBy("pos", "col").sum("n_patients")
    rows = counted.limit(limits.TEXT_VALUES + 1).collect()
    if len(rows) > limits.TEXT_VALUES:
        raise DemError(
            f"The text covariates hold over {limits.TEXT_VALUES:,} different values, the limit "
            "for comparing spellings. Run the sources with those columns in `verbatim`."
        )
    for position in range(len(keys)):
        counts = {text: count for place, text, count in rows if place == position}
        best = commonest_spellings(counts)
        yield {text: best[comparable(text)] for text in counts}
