"""How each covariate is distributed in each group, before and after matching."""

from __future__ import annotations

from functools import reduce

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.layout import NUMERIC, Layout
from dem_spark.limits import MAGNITUDE
from dem_spark.matching.fetch import fetch, sums
from dem_spark.matching.patterns import readable
from dem_spark.matching.sums import narrow_parts, square_parts
from dem_spark.matching.values import double
from dem_spark.matching.weights import weight
from dem_spark.study import ARMS

VALUES_AT_MOST = 20_000

_COUNTS = [f"{what}_{arm}" for what in ("n", "matchable", "mass") for arm in ARMS]


def covariate_values(
    clusters: DataFrame, layout: Layout
) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """The last three fields of `Tallies`."""
    values = value_counts(clusters, layout)
    commonest = [F.expr("n_treated + n_control").desc(), "covariate", "level", "number"]
    listed = fetch(values.orderBy(*commonest).limit(VALUES_AT_MOST + 1))
    if len(listed) <= VALUES_AT_MOST:
        return listed, pd.DataFrame(), False
    finite = f"abs(number) <= {double(MAGNITUDE)}"
    rest = values.where(f"NOT coalesce({finite}, false)")
    listed = fetch(rest.orderBy(F.col("level").isNotNull(), *commonest).limit(VALUES_AT_MOST + 1))
    return listed, fetch(_moments(values.where(finite))), len(listed) > VALUES_AT_MOST


def value_counts(clusters: DataFrame, layout: Layout) -> DataFrame:
    """One row for each covariate and value. `mass` is the weight that the value carries."""
    study = layout.study
    counts = [f"n_{arm}" for arm in ARMS]
    counts += [
        f"CASE WHEN round IS NULL THEN 0L ELSE n_{arm} END AS matchable_{arm}" for arm in ARMS
    ]
    counts += [f"{weight(study.estimand, arm, f'n_{arm}')} AS mass_{arm}" for arm in ARMS]
    numeric = [name for name in study.covariates if layout.kinds[name] in NUMERIC]
    branches = []
    for names, column, other in (
        (numeric, "number", "CAST(NULL AS STRING) AS level"),
        (
            [c for c in study.covariates if c not in numeric],
            "level",
            "CAST(NULL AS DOUBLE) AS number",
        ),
    ):
        if not names:
            continue
        cells = ", ".join(
            f"CAST({layout.keys[name]} AS DOUBLE)" if name in numeric else readable(layout, name)
            for name in names
        )
        rows = clusters.where("status = 0").selectExpr(f"array({cells}) AS cells", *counts)
        rows = rows.selectExpr(f"posexplode(cells) AS (position, {column})", *_COUNTS)
        places = ", ".join(str(study.covariates.index(name)) for name in names)
        branches.append(
            rows.groupBy("position", column)
            .agg(*sums(_COUNTS))
            .selectExpr(f"array({places})[position] AS covariate", column, other, *_COUNTS)
        )
    return reduce(lambda a, b: a.unionByName(b), branches)


def _moments(values: DataFrame) -> DataFrame:
    totals = [f"sum({name}) AS {name}" for name in _COUNTS]
    for name in _COUNTS:
        totals += [
            f"sum({name} * {part}) AS {name}_sum{i}"
            for i, part in enumerate(narrow_parts("number"))
        ]
    for arm in ARMS:
        totals += [
            f"sum(n_{arm} * {part}) AS n_{arm}_square{i}"
            for i, part in enumerate(square_parts("number"))
        ]
    totals += ["count(1) AS distinct_values", "max(number <> rint(number)) AS fractional"]
    return values.groupBy("covariate").agg(*map(F.expr, totals))
