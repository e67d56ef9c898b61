"""How many exact matches there would be without each covariate."""

from __future__ import annotations

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.fetch import fetch
from dem_spark.matching.naming import adopt
from dem_spark.matching.patterns import tokens
from dem_spark.matching.sums import sums
from dem_spark.study.layout import Layout


def without_each(stored: DataFrame, layout: Layout) -> pd.DataFrame:
    """The costliest covariate first. `stored` is the cluster table."""
    study = layout.study
    encoded = tokens(layout)
    places = {name: list(encoded).index(name) for name in study.covariates}
    width = len(encoded)
    rows = (
        adopt(stored, layout)
        .selectExpr(f"array({', '.join(encoded.values())}) AS cells", "n_treated", "n_control")
        .selectExpr("*", f"explode(array({', '.join(map(str, places.values()))})) AS place")
    )
    rest = f"concat(slice(cells, 1, place), slice(cells, place + 2, {width}))"
    # A covariate that is also in `by` goes on keeping patients apart.
    kept = [str(place) for name, place in places.items() if name in study.by]
    if kept:
        rest = f"CASE WHEN place IN ({', '.join(kept)}) THEN cells ELSE {rest} END"
    pooled = rows.groupBy("place", F.expr(f"array_join({rest}, '|') AS rest"))
    matched = pooled.agg(*sums(["n_treated", "n_control"])).where("n_treated > 0 AND n_control > 0")
    found = fetch(
        matched.groupBy("place").agg(
            F.expr("sum(least(n_treated, n_control)) AS pairs"),
            F.expr("sum(n_treated) AS matchable_treated"),
            F.expr("sum(n_control) AS matchable_control"),
        )
    )
    table = found.set_index("place").reindex(list(places.values()), fill_value=0).astype("int64")
    table.insert(0, "covariate", list(places))
    return table.sort_values("pairs", ascending=False, kind="stable").reset_index(drop=True)
