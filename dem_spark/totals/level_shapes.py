"""The matched clusters' counts at all levels of one exposure, taken together by shape."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from pyspark.sql import functions as F

from dem_spark.engine.fetch import fetch
from dem_spark.errors import DemError
from dem_spark.matching.patterns import readable
from dem_spark.study import limits
from dem_spark.study.layout import Indicator
from dem_spark.study.values import ARMS
from dem_spark.totals.matched import Matched


def level_shapes(matched: Matched, levels: Sequence[Indicator]) -> pd.DataFrame:
    """`subgroup`, `round`, each level's totals, and how many `clusters` look like that."""
    layout = matched.layout
    by = {f"by{i}": readable(layout, name) for i, name in enumerate(layout.analysis.by)}
    totals = [f"{level.column}_{arm}" for level in levels for arm in ARMS]
    rows = matched.design.matched_clusters(matched.frame).selectExpr(
        *(f"{value} AS {name}" for name, value in by.items()), "round", *totals
    )
    most = limits.EXPOSURE_CELLS // len(levels)
    table = fetch(rows.groupBy(*rows.columns).agg(F.count("*").alias("clusters")).limit(most + 1))
    if len(table) > most:
        raise DemError(
            f"The clusters have over {most:,} different tables of the exposure "
            f"'{levels[0].outcome}', which is the limit for its {len(levels)} levels. Merge some "
            "of its levels, or use fewer covariates or wider `bins`."
        )
    numbers = {values: i for i, values in enumerate(matched.subgroups)}
    keys = zip(*(table[name] for name in by), strict=True)
    return table.assign(subgroup=[numbers[values] for values in keys] if by else 0)
