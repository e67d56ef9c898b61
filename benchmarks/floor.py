"""The floor: start Spark with the product's settings, group once, write the clusters."""

import json
import sys

from pyspark.sql import SparkSession
from pyspark.sql import functions as F


def main(settings: str, source: str, covariates: str, output: str) -> None:
    spark = SparkSession.builder.config(map=json.loads(settings)).getOrCreate()
    totals = []
    for arm, value in (("treated", "TF-AVI"), ("control", "SAVR")):
        member = f"CAST(therapy = '{value}' AS INT)"
        totals += [F.expr(f"sum({member}) AS n_{arm}"), F.expr(f"sum({member} * death) AS k_{arm}")]
    patients = spark.read.parquet(source)
    patients.groupBy(*covariates.split(",")).agg(*totals).write.parquet(output)
    spark.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])
