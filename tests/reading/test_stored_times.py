"""Dates, durations and times of day, as other programs store them."""

import datetime
import json

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dem_spark as dem
from dem_spark.reading.cleaning.dates import first_half_swapped
from dem_spark.study.definition import Study
from tests.cohorts import match
from tests.conftest import needs
from tests.reading.saving import chosen, column_of, opened, saved, table

TIMED = {"outcomes": {"y": {"time": "t"}}}
DATED = {"outcomes": {"y": {"time": "t", "since": "start"}}}


def relation(*values):
    cases = ", ".join(f"({i}, {value})" for i, value in enumerate(values))
    columns = "id, ['t', 'c'][id % 2 + 1] AS arm, 1 AS x, 1 AS y, DATE '2020-01-01' AS start, t"
    return duckdb.sql(f"SELECT {columns} FROM (VALUES {cases}) rows(id, t)")


def from_duckdb(folder, *values):
    relation(*values).write_parquet(str(folder / "a.parquet"))
    return folder / "a.parquet"


@pytest.mark.parametrize(
    "end", ["'infinity'::TIMESTAMP", "'-infinity'::DATE", "'infinity'::TIMESTAMP_NS"]
)
def test_an_infinite_date_stops_with_or_without_statistics(spark, tmp_path, end):
    values = f"'2021-01-01'::{end.partition('::')[2]}", end
    stated = from_duckdb(tmp_path, *values)
    pq.write_table(pq.read_table(stated), tmp_path / "b.parquet", write_statistics=False)
    for source in (stated, tmp_path / "b.parquet", relation(*values)):
        with pytest.raises(dem.DemError, match=r"'t' has a date .* such as infinity"):
            opened(spark, source, **DATED)


@pytest.mark.contract
def test_an_infinite_date_in_a_frame_stops_too(spark, tmp_path):
    path = from_duckdb(tmp_path, "'2021-01-01'::DATE", "'infinity'::DATE")
    with pytest.raises(dem.DemError, match=r"'t' has a date .* such as infinity"):
        match(spark, spark.read.parquet(str(path)), covariates=["x"], **DATED)


def as_spark_writes(folder, type_, counts):
    fields = {"type": "struct", "fields": [{"name": "t", "type": type_, "nullable": True}]}
    rows = pa.Table.from_pandas(table(y=[1] * len(counts))).append_column("t", pa.array(counts))
    facts = {"org.apache.spark.sql.parquet.row.metadata": json.dumps(fields)}
    pq.write_table(rows.replace_schema_metadata(facts), folder / "a.parquet")
    return folder / "a.parquet"


def as_text(format_, *texts):
    return lambda folder: saved(table(y=[1] * 3, t=texts), folder, format_)


def as_dtime(folder):
    rows = table(y=[1] * 3, t=[100 * 86400, 1.5 * 86400, None])
    return saved(rows, folder, "sav", variable_format={"t": "DTIME12"})


SPANS = {
    "duckdb": lambda f: from_duckdb(f, "INTERVAL 100 DAY", "INTERVAL 36 HOUR", "NULL"),
    "spark": lambda f: as_spark_writes(
        f, "interval day to second", [864 * 10**10, 1296 * 10**8, None]
    ),
    "pandas": as_text("csv", "100 days 00:00:00", "1 days 12:00:00", "NaT"),
    "large postgres": as_text("large", "100 days", "36:00:00", ""),
    "iso": as_text("csv", "P100D", "P1DT12H0M0S", ""),
    "spss": as_dtime,
}


@pytest.mark.contract
@pytest.mark.parametrize("writer", SPANS)
def test_a_span_of_time_is_read_in_days_with_a_notice(spark, tmp_path, writer):
    source = opened(spark, SPANS[writer](tmp_path), writer.split()[0], **TIMED)
    assert column_of(source, "t") == [100, 1.5, None]
    assert [warning.code for warning in source.warnings] == ["time_as_duration"]


@pytest.mark.parametrize(
    "write",
    [
        lambda f: from_duckdb(f, "INTERVAL 3 MONTH", "INTERVAL 1 DAY"),
        lambda f: relation("INTERVAL 3 MONTH", "INTERVAL 1 DAY"),
        lambda f: as_spark_writes(f, "interval year to month", [3, 14]),
        as_text("csv", "3 mons 2 days", "1 year", "5 days"),
    ],
)
def test_an_interval_in_months_stops(spark, tmp_path, write):
    with pytest.raises(dem.DemError, match="no fixed length"):
        opened(spark, write(tmp_path), **TIMED)


def test_a_time_of_day_of_stata_is_one_and_a_full_time_keeps_its_date(spark, tmp_path):
    hours = np.array([9, 15.5, 24 * 22_000 + 9]) * 3_600_000
    rows, formats = table(t=hours[:2], full=hours[1:]), dict.fromkeys(["t", "full"], "%tcHH:MM")
    needs("pyreadstat").write_dta(rows, str(tmp_path / "a.dta"), variable_format=formats)
    source = opened(spark, tmp_path / "a.dta", describe=["t", "full"], where="t >= '12:00'")
    assert column_of(source, "t") == ["09:00:00", "15:30:00"] and chosen(source) == [1]
    assert column_of(source, "full")[1] == "2020-03-26 09:00:00"


DAYS = [datetime.datetime(2018, 1, 1) + datetime.timedelta(days=11 * i) for i in range(40)]


def opened_in_excel(day, form):
    return day.replace(month=day.day, day=day.month) if day.day <= 12 else f"{day:{form}}"


@pytest.mark.parametrize(("format_", "form"), [("xlsx", "%d/%m/%Y"), ("csv", "%m/%d/%y")])
def test_half_swapped_dates_stop_if_they_are_compared_and_else_warn(spark, tmp_path, format_, form):
    cells = pd.Series([opened_in_excel(day, form) for day in DAYS], dtype=object)
    path = saved(table(t=cells, y=1, start="2017-01-01"), tmp_path, format_)
    with pytest.raises(dem.DemError, match=r"(row|line) 4, column 't'.* swaps the day and month"):
        opened(spark, path, first_year=2000, **DATED)
    matched_on = opened(spark, path, covariates=["t"], first_year=2000)
    assert [warning.code for warning in matched_on.warnings] == ["half_swapped_dates"]


@pytest.mark.parametrize(
    "texts",
    [
        [f"{day:%d/%m/%Y}" if i % 2 else f"{day:%Y-%m-%d}" for i, day in enumerate(DAYS)],
        [f"{day:%d/%m/%Y}" if day.day > 25 else f"{day:%Y-%m-%d}" for day in DAYS],
        [f"{day:%Y-%m-01}" for day in DAYS] + [f"{day:15/%m/%Y}" for day in DAYS],
        ["2018-03-05", "15/03/2018"],
    ],
)
def test_two_spellings_of_dates_are_no_swap(texts):
    assert first_half_swapped(dict(zip(texts, texts, strict=True)), Study()) is None
