"""The cluster counts alone, by pandas or DuckDB. Each prints its number of pairs."""

import sys


def with_pandas(source: str, covariates: list[str]) -> int:
    import pandas as pd

    patients = pd.read_parquet(source, columns=[*covariates, "therapy"])
    patients["age"] = sum(patients.age >= cut for cut in (60, 70, 80))
    patients["treated"] = patients.therapy == "TF-AVI"
    clusters = patients.groupby(covariates, sort=False).treated.agg(["sum", "size"])
    return int(clusters["sum"].clip(upper=clusters["size"] - clusters["sum"]).sum())


def with_duckdb(source: str, covariates: list[str]) -> int:
    import duckdb

    age = "(age >= 60)::INT + (age >= 70)::INT + (age >= 80)::INT"
    keys = ", ".join(age if name == "age" else name for name in covariates)
    query = f"""
        SELECT sum(least(a, b)) FROM (
            SELECT count_if(therapy = 'TF-AVI') AS a, count_if(therapy = 'SAVR') AS b
            FROM read_parquet(?) GROUP BY {keys})"""
    return int(duckdb.execute(query, [f"{source}/*.parquet"]).fetchall()[0][0])


if __name__ == "__main__":
    count = {"pandas": with_pandas, "duckdb": with_duckdb}[sys.argv[1]]
    print("pairs", count(sys.argv[2], sys.argv[3].split(",")))
