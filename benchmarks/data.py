"""Generate the benchmark's inputs from the demo's registry: python -m benchmarks.data NAME DIR."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from dem_spark.demo import SETTINGS, registry
from dem_spark.engine.spark import start_spark

COVARIATES: list[str] = SETTINGS["covariates"]
WIDE_COVARIATES = [*COVARIATES, *(f"flag{i}" for i in range(200 - len(COVARIATES)))]
OUTCOMES = ["death", *(f"complication{i}" for i in range(9))]
# For `describe`: each column's formula, of a uniform draw u.
DESCRIBED = {
    **{f"lab{i}": "IF(u < 0.02D, NULL, round(exp(3 * u), 2))" for i in range(8)},
    **{f"pressure{i}": "CAST(60 + 120 * u AS INT)" for i in range(4)},
    **{f"drug{i}": "CAST(u < 0.3D AS INT)" for i in range(4)},
    **{f"grade{i}": "CAST(1 + 4 * u AS INT)" for i in range(2)},
    **{f"payer{i}": "IF(u < 0.6D, 'public', IF(u < 0.9D, 'private', 'none'))" for i in range(2)},
}

ROWS = {
    "small": 17_427,
    "files": 300_000,
    "million": 10**6,
    "half": 5 * 10**6,
    "large": 10**7,
    "skewed": 10**7,
    "huge": 10**8,
    "wide": 10**6,
}


def patients(spark: SparkSession, name: str) -> DataFrame:
    frame = registry(spark, ROWS[name])
    if name != "small":
        # In whole years, this brings 10M rows to about 1.2M clusters.
        frame = frame.withColumn("age", F.expr("least(greatest(age, 60), 85)"))
    if name == "skewed":
        one = {"age": "75", "sex": "'male'", "nyha": "3"}
        one |= dict.fromkeys(("lv_function", "kidney_function"), "'good'")
        return frame.selectExpr(
            *(
                f"IF(patient % 2 = 0, {one.get(c, 0)}, {c}) AS {c}" if c in COVARIATES else c
                for c in frame.columns
            )
        )
    if name in ("large", "half"):
        days, stroke = "datediff(last_seen, operated)", "CAST(status = 'stroke' AS INT)"
        frame = frame.selectExpr("*", f"{days} AS days", f"{stroke} AS stroke")
        for column, formula in {**DESCRIBED, "hospital": "CAST(500 * u AS INT)"}.items():
            draw = F.expr(f"pmod(xxhash64('{column}', patient), 1000000L) / 1000000D")
            frame = frame.withColumn("u", draw).withColumn(column, F.expr(formula)).drop("u")
    # Rare flags, or nobody would match on 200 covariates.
    extra = {"large": (OUTCOMES[1:], 20), "wide": (WIDE_COVARIATES[len(COVARIATES) :], 200)}
    names, one_in = extra.get(name, ([], 0))
    flags = (f"CAST(pmod(xxhash64('{c}', patient), {one_in}) = 0 AS INT) AS {c}" for c in names)
    return frame.selectExpr("*", *flags)


def write_flags(file: Path, covariates: int) -> list[str]:
    """100,000 patients with three conditions each on average, however many there are to have."""
    draw, rows = np.random.default_rng(0), 100_000
    columns = {"age": draw.integers(40, 90, rows), "region": draw.integers(0, 20, rows)}
    for number in range(covariates - len(columns)):
        columns[f"flag{number}"] = (draw.random(rows) < 3 / covariates).astype(np.int8)
    pd.DataFrame({**columns, "therapy": draw.integers(0, 2, rows)}).to_parquet(file)
    return list(columns)


if __name__ == "__main__":
    name, folder = sys.argv[1], Path(sys.argv[2]).resolve()
    writer = patients(start_spark(), name).write.mode("overwrite")
    writer.option("maxRecordsPerFile", 2_500_000).parquet(str(folder))
