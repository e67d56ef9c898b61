"""Everything that needs the weights of overlapping pools, apart from follow-up time and sites."""

from __future__ import annotations

import math

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.designs import formulas
from dem_spark.engine.fetch import fetch_numbers
from dem_spark.engine.sql import named
from dem_spark.matching.linking import with_subgroup
from dem_spark.study.values import ARMS
from dem_spark.totals.described import DescribedTotals
from dem_spark.totals.matched import Matched
from dem_spark.totals.tallies import Weighed
from dem_spark.totals.tolerance import characteristics
from dem_spark.totals.tolerance.variables import variables


def weighed(matched: Matched, described: DescribedTotals | None) -> Weighed:
    patterns = matched.design.matched_clusters(matched.frame)
    columns = characteristics.of_covariates(patterns, matched)
    columns |= characteristics.of_described(described) if described else {}
    patterns = with_subgroup(patterns, matched.layout, list(matched.subgroups))
    return Weighed(_groups(patterns), *variables(patterns, matched), columns)


def _groups(patterns: DataFrame) -> pd.DataFrame:
    totals = {"cells": "sum(CAST(a > 0 AS BIGINT))", "pairs": "sum(least(a, b))"}
    totals["mass"] = "sum(rint(a * own_weight_treated))"
    for arm in ARMS:
        weight = f"own_weight_{arm}"
        totals[f"matchable_{arm}"] = f"sum(n_{arm})"
        totals[f"squares_{arm}"] = f"sum(n_{arm} * {weight} * {weight})"
        totals[f"heaviest_{arm}"] = f"max({weight})"
    choices = formulas.log_matchings(*(F.col(size).cast("double") for size in "ab"))
    matchings = (F.sum(choices) / math.log(10)).alias("log10_matchings")
    table = fetch_numbers(patterns.groupBy("subgroup").agg(*map(F.expr, named(totals)), matchings))
    return table.astype("int64") if table.empty else table
