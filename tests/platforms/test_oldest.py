"""What new libraries write, the oldest read. DEM_TEST_OLDEST names the Python that has those."""

import datetime
import decimal
import json
import os

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dem_spark import cli
from dem_spark.engine.bridge import parquet_files, write_parquet
from dem_spark.files.location import Location
from tests.cohorts import match
from tests.conftest import FORMAT_1, ROOT, needs_program
from tests.processes.running import run

# It runs each command, reads every Parquet file below the working folder, and prints the refusals.
COMMANDS = """
import glob, json, sys
import pyarrow.parquet as pq
from dem_spark import DemError, cli

refusals = []
for command in json.loads(sys.argv[1]):
    try:
        cli.task(command)
    except DemError as error:
        refusals.append(str(error))
for file in glob.glob("**/*.parquet", recursive=True):
    pq.ParquetFile(file).read()
print(json.dumps(refusals))
"""
READERS = {
    "csv": pd.read_csv,
    "xlsx": pd.read_excel,
    "dta": pd.read_stata,
    "parquet": pd.read_parquet,
}


def patients():
    return pa.table(
        {
            "id": pa.array([f"{i:04}" for i in range(48)], pa.string_view()),
            "arm": list("tcc") * 16,
            "frail": [True, False] * 24,
            "dose": [decimal.Decimal("1.50"), None] * 24,
            "day": [datetime.date(2020, 2, 29)] * 48,
            "moment": pa.array([datetime.datetime(2020, 3, 29, 1)] * 48, pa.timestamp("us", "UTC")),
            "death": [True, False, False, False] * 12,
        }
    )


@pytest.mark.platform
@pytest.mark.on_sail
def test_the_oldest_pyarrow_reads_our_files_and_explains_newer_ones(spark, environment, tmp_path):
    python = needs_program(os.getenv("DEM_TEST_OLDEST", "-"), "DEM_TEST_OLDEST is not set")
    ours, source = tmp_path / "ours", tmp_path / "views.parquet"
    pq.write_table(patients(), source)
    study = {"covariates": ["frail", "dose", "day", "moment"], "outcomes": ["death"], "id": "id"}
    result = match(spark, source, **study, output=ours / "result")

    def exports(name):
        return [["export", result.path, f"--to={ours / name}.{ending}"] for ending in READERS]

    for command in exports("new"):
        cli.task(command)
    commands = [
        *exports("old"),
        ["show", result.path],
        ["collate", result.path, str(FORMAT_1)],
        ["show", str(FORMAT_1.with_name("format-1-all-tables"))],
        ["run", f"--input={source}", "--treatment=arm", "--treated=t", "--covariates=day"],
    ]
    variables = environment | {"PYTHONPATH": str(ROOT)}
    printed = run([python, "-c", COMMANDS, json.dumps(commands)], variables, ours).stdout
    assert str(result) in printed
    for ending, read in READERS.items():
        pd.testing.assert_frame_equal(read(ours / f"old.{ending}"), read(ours / f"new.{ending}"))
    folder, file = json.loads(printed.splitlines()[-1])
    assert "pyarrow 8.0.0 is too old" in folder and "dem.load(OLD).write(NEW)" in folder
    assert "pyarrow 8.0.0 is too old" in file and "spark.read.parquet" in file


@pytest.mark.only_spark
def test_a_session_that_prefers_version_2_of_parquet_writes_version_1(spark, tmp_path):
    folder = Location.of(tmp_path / "table")
    spark.conf.set("parquet.writer.version", "v2")
    try:
        write_parquet(spark.range(0, 9, 1, 1).selectExpr("id > 3 AS frail"), folder)
    finally:
        spark.conf.unset("parquet.writer.version")
    (file,) = parquet_files(folder)
    assert "PLAIN" in pq.read_metadata(file.path).row_group(0).column(0).encodings
