"""The practical limit: DuckDB groups the patients and writes the clusters, and checks nothing."""

import sys
from pathlib import Path

import duckdb


def main(source: str, covariates: str, output: str) -> None:
    Path(output).mkdir()
    totals = [
        f"count_if(therapy = '{value}')::BIGINT AS n_{arm}, "
        f"count_if(therapy = '{value}' AND death = 1)::BIGINT AS k_{arm}"
        for arm, value in (("treated", "TF-AVI"), ("control", "SAVR"))
    ]
    clusters = f"{output}/clusters.parquet"
    patients = duckdb.read_parquet(f"{source}/*.parquet")
    patients.aggregate(", ".join([covariates, *totals]), covariates).write_parquet(clusters)
    pairs = duckdb.read_parquet(clusters).aggregate("sum(least(n_treated, n_control))")
    print("pairs", pairs.fetchall()[0][0])


if __name__ == "__main__":
    main(*sys.argv[1:])
