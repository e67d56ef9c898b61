"""Tables of Polars, DuckDB and Arrow."""

import datetime
import decimal
import traceback

import pyarrow as pa
import pytest

import dem_spark as dem
from tests.cohorts import STUDY, assert_same_figures, match, registry, rows
from tests.conftest import needs
from tests.reading.saving import chosen, column_of, opened


def as_polars(table):
    polars = needs("polars")
    return polars.from_arrow(table).with_columns(polars.col("sex").cast(polars.Categorical))


def as_duckdb(table):
    return needs("duckdb").connect().from_arrow(table)


def as_reader(table):
    """It can be read only once."""
    return table.to_reader(max_chunksize=70)


@pytest.fixture(scope="module")
def usual(spark):
    return match(spark, registry(200), **STUDY)


@pytest.mark.contract
@pytest.mark.skipif(
    not hasattr(pa.RecordBatchReader, "from_stream"), reason="streams need pyarrow 15 or later"
)
@pytest.mark.parametrize("make", [as_polars, as_duckdb, as_reader])
def test_a_stream_gives_the_result_of_a_pandas_frame(spark, usual, make):
    table = pa.Table.from_pandas(registry(200)).append_column("codes", pa.array([[1, 2]] * 200))
    result = match(spark, make(table), **STUDY)
    assert_same_figures(result, usual)
    matched = rows(result.matched)
    assert len(matched) == usual.attrition.rows_left.iloc[-1] and matched[0]["codes"] == "[1, 2]"


def test_the_types_of_duckdb_keep_their_meaning(spark):
    relation = needs("duckdb").sql(
        "SELECT range AS id, 't' AS arm, (['a', 'b', NULL])[range + 1]::ENUM('a', 'b') AS x, "
        "(6.1 + range)::FLOAT AS dose, 1.25::DECIMAL(4, 2) AS price, TIME '10:30' AS hour, "
        "INTERVAL 36 HOURS AS stay, DATE '2020-02-29' AS day FROM range(3)"
    )
    names = ["x", "price", "hour", "stay", "day"]
    source = opened(spark, relation, covariates=names, where="dose = 6.1")
    first = ["a", decimal.Decimal("1.25"), "10:30:00", 1.5, datetime.date(2020, 2, 29)]
    assert [column_of(source, name)[0] for name in names] == first
    assert (column_of(source, "x"), chosen(source)) == (["a", "b", None], [0])


def test_a_relation_that_fails_names_no_value(spark):
    relation = needs("duckdb").sql("SELECT CAST(x AS INT) AS x FROM (VALUES ('Secret')) AS t(x)")
    with pytest.raises(dem.DemError, match="ConversionException") as caught:
        opened(spark, relation)
    assert "Secret" not in "".join(traceback.format_exception(caught.value.with_traceback(None)))


def test_an_infinite_date_is_refused(spark):
    relation = needs("duckdb").sql("SELECT 1 AS id, 't' AS arm, DATE 'infinity' AS x")
    with pytest.raises(dem.DemError, match="'x' has a date outside the years"):
        opened(spark, relation)


def test_only_the_studys_columns_are_converted(spark):
    beyond_any_calendar = pa.array([2**62] * 200, pa.time64("us"))
    table = pa.Table.from_pandas(registry(200)).append_column("odd", beyond_any_calendar)
    table = table.append_column("nested", pa.array([{"a": 1}] * 200))
    assert column_of(opened(spark, table, covariates=["grade"]), "grade") == list(
        registry(200).grade
    )
    with pytest.raises(dem.DemError, match="'nested' is of type struct"):
        opened(spark, table, covariates=["nested"])


@pytest.mark.parametrize(
    ("make", "said"),
    [(lambda t: as_polars(t).lazy(), r"collect\(\)"), (lambda t: t["sex"], "named columns")],
)
def test_what_is_no_table_is_refused(spark, make, said):
    with pytest.raises(dem.DemError, match=said):
        match(spark, make(pa.Table.from_pandas(registry(20))), **STUDY)
