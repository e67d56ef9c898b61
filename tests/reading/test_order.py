"""The order and the names of a column's values in Table 1."""

import duckdb
import pandas as pd
import polars as pl
import pytest

import dem_spark as dem
from dem_spark.reading.bands import reading_order
from dem_spark.reading.formats.categories import joined
from tests.cohorts import match
from tests.reading.saving import opened, saved, table

PAIN = ["none", "mild", "moderate", "severe"]


@pytest.mark.parametrize(
    "values",
    [
        ["<10", "10-20", "20-100", "100+", "unknown", "(missing)"],
        ["under 18", "18 to 64", "65 and over"],
        ["≤5", "5", ">5"],
        ["(-inf, -2.5]", "(-2.5, 0]", "(0, 2]", "(2, 10]", "(10, inf]"],
        ["(-Inf,10]", "(10,100]", "(100,500]", "(500,1e+03]", "(1e+03,Inf]"],
        ["$500", "$1,000-$4,999", "$20,000 or more"],
        ["age <9", "age 9-10", "age >=11"],
        ["I", "IV", "V", "VIII", "IX", "X"],
        [".75 mg", "1 mg", "1.5 mg"],
        ["T2", "T10", "TX"],
        ["-3", "1e-05", "0.5", "2", "10"],
    ],
)
def test_bands_stand_in_the_order_of_their_numbers(values):
    assert sorted(sorted(values), key=reading_order) == values


def test_two_orders_are_joined():
    assert joined([["none", "severe"], PAIN[1:], ["unbearable"]]) == [*PAIN, "unbearable"]


def test_a_categorical_brings_its_order_unless_nobody_chose_it(spark, tmp_path):
    rows = table(pain=sorted(PAIN), plain=sorted(PAIN, reverse=True))
    in_pandas = rows.astype({"pain": pd.CategoricalDtype(PAIN), "plain": "category"})
    in_polars = pl.DataFrame(rows.to_dict("list")).cast(
        {"pain": pl.Enum(PAIN), "plain": pl.Categorical}
    )
    in_polars.write_parquet(tmp_path / "polars.parquet")
    in_duckdb = duckdb.from_df(rows).project(f"* REPLACE (pain::ENUM{tuple(PAIN)} AS pain)")
    files = saved(in_pandas, tmp_path, "parquet"), tmp_path / "polars.parquet"
    for source in (in_pandas, in_polars, in_duckdb, *files):
        assert opened(spark, source, describe=["pain", "plain"]).orders == {"pain": PAIN}


def levels(result):
    return [name.strip() for name in result.table1().iloc[:, 0] if name.startswith("  ")]


@pytest.mark.thorough
def test_table_1_keeps_each_order_also_when_stored_and_merged(spark, tmp_path):
    rows = table(
        pain=pd.Categorical(PAIN * 2, PAIN, ordered=True),
        stay=["100+", "<10"] * 2 + ["10-20"] * 4,
        grade=[1, 1, 2, 2] * 2,
    )
    study = {"groups": {"grade": {"low": [1], "high": [2]}}, "describe": ["pain", "stay"]}
    match(spark, rows, covariates=["grade"], output=tmp_path / "out", **study)
    for result in (dem.load(tmp_path / "out"), dem.merge([tmp_path / "out"], spark=spark)):
        assert levels(result) == ["low", "high", *PAIN, "<10", "10-20", "100+"]


def test_values_that_would_read_alike_are_told_apart(spark):
    rows = table(sex=["m", "m ", "f", "f"], nyha=[1, 2, 3, 3], region=["N", "N", "S", "W"])
    labels = {"nyha": {"values": {1: "mild", 2: "mild", 3: "severe"}}}
    grouped = {"by": ["region"], "groups": {"region": {"rest": ["S", "W"]}}}
    described = ["sex", "nyha", "region"]
    result = match(spark, rows, covariates=["x"], describe=described, labels=labels, **grouped)
    assert [name for name in levels(result) if name[0] == "m"] == [
        *("m ('m')", "m ('m ')"),
        *("mild ('1')", "mild ('2')"),
    ]
    assert not any("No patient is in the `groups`" in text for text in result.warnings)


def test_codes_keep_their_order_and_two_with_one_label_are_told_apart(spark, tmp_path):
    rows = table(source=[1, 2, 3] * 2, stage=["b", "a", "c"] * 2, pain=[1, 2, 3] * 2)
    labels = {
        "source": {1: "other", 2: "other", 3: "clinic"},
        "stage": {"a": "local", "b": "distant", "c": "beyond"},
        "pain": {1: "none", 3: "much"},
    }
    path = saved(rows, tmp_path, "sav", variable_value_labels=labels)
    assert levels(match(spark, path, covariates=["x"], describe=list(labels))) == [
        *("other (1)", "other (2)", "clinic"),
        *("local", "distant", "beyond"),
        *("none", "2", "much"),
    ]
