"""How the cases and controls fall into what may be ready-made sets, taken together by shape.

Each table has `n_treated`, `n_control`, and how many groups of patients are `alike` in them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.fetch import fetch
from dem_spark.matching.cohort import classified, compared
from dem_spark.matching.linking import link
from dem_spark.matching.sums import sums
from dem_spark.reading.source import Patients
from dem_spark.study.definition import Study
from dem_spark.study.values import ARMS
from dem_spark.totals.described import DescribedTotals
from dem_spark.totals.matched import Matched
from dem_spark.totals.sites import SiteTotals
from dem_spark.totals.stage import Clusters

_SIZES = [f"n_{arm}" for arm in ARMS]


def _shapes(rows: DataFrame, *totals: str, further: Sequence[str] = ()) -> pd.DataFrame:
    shapes = rows.groupBy(*_SIZES, *further)
    return fetch(shapes.agg(F.count("*").alias("alike"), *map(F.expr, totals)))


def of_patterns(matched: Matched) -> pd.DataFrame:
    return _shapes(matched.frame.where("status = 0"))


def of_values(matched: Matched, name: str) -> pd.DataFrame:
    """By the values of one covariate alone.

    A value lies in some `patterns`, of which some are `unmatched`. The column of a key, such as
    k0, says whether that key differs within the value.
    """
    keys = matched.layout.keys
    texts = {
        key: f"coalesce(concat('=', CAST({key} AS STRING)), '')"
        for other, key in keys.items()
        if other != name
    }
    totals = [
        "count(1) AS patterns",
        "sum(CAST(round IS NULL AS BIGINT)) AS unmatched",
        *(f"min({text}) <> max({text}) AS {key}" for key, text in texts.items()),
    ]
    rows = matched.frame.where(f"status = 0 AND {keys[name]} IS NOT NULL")
    values = rows.groupBy(keys[name]).agg(*sums(_SIZES), *map(F.expr, totals))
    differing = (f"max({key}) AS {key}" for key in texts)
    return _shapes(values, *differing, further=["patterns", "unmatched"])


def of_raw_values(patients: Patients, study: Study, name: str) -> pd.DataFrame:
    """By a binned covariate's own numbers, in a narrow pass. It adds `least` and `fractional`."""
    rows = classified(patients, study).where("status = 0")
    number = f"CAST({compared(patients, study.analysis, name)} AS DOUBLE) AS number"
    sizes = (f"IF(arm = '{arm}', patients, 0L) AS n_{arm}" for arm in ARMS)
    numbers = rows.selectExpr(number, *sizes).where("number IS NOT NULL")
    values = numbers.groupBy("number").agg(*sums(_SIZES))
    return _shapes(values, "min(number) AS least", "max(number <> rint(number)) AS fractional")


def of_pieces(clusters: Clusters) -> Iterator[tuple[str, pd.DataFrame]]:
    """For the `site`, and each described column with levels: what it would cut the patterns into.

    Only the patterns count that have several cases, and several values of that column.
    """
    layout = clusters.matched.layout
    pattern = list(link(layout))

    def shapes(pieces: DataFrame) -> pd.DataFrame:
        totals = "count(1) AS pieces", "sum(n_treated) AS cases"
        cut = pieces.groupBy(*pattern).agg(*map(F.expr, totals)).where("pieces > 1 AND cases > 1")
        return _shapes(cut.select(*pattern).join(pieces, pattern, "inner"))

    for table in clusters.beside:
        if isinstance(table, SiteTotals):
            yield str(layout.analysis.site), shapes(table.frame.select(*pattern, *_SIZES))
        if not isinstance(table, DescribedTotals):
            continue
        for column in (column for column in layout.described if column.levels[1:]):
            counts = f"posexplode(array({', '.join(column.counts.values())})) AS (level, n)"
            rows = table.frame.selectExpr(*pattern, "is_treated", counts).where("n > 0")
            sizes = (
                "sum(IF(is_treated, n, 0L)) AS n_treated",
                "sum(IF(is_treated, 0L, n)) AS n_control",
            )
            yield column.name, shapes(rows.groupBy(*pattern, "level").agg(*map(F.expr, sizes)))
