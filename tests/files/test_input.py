"""Input on every store. Other clients put it there, so no folder has a marker."""

import io
import json
import random
import subprocess
import sys
import zlib

import pandas as pd
import pyarrow.parquet as pq
import pytest

import dem_spark as dem
from dem_spark.files.location import Location
from tests.cohorts import STUDY, assert_same_figures, match, registry
from tests.files.conftest import REMOTE, only

pytestmark = [pytest.mark.platform, pytest.mark.stores]

PAIR = b"arm,sex\nt,f\nc,f\n"


def files_read(spark, bucket, address):
    result = match(spark, bucket / address, covariates=["sex"])
    assert result.summary.pairs[0] == len(result.manifest["inputs"])
    return {item["path"].removeprefix(bucket / "") for item in result.manifest["inputs"]}


def test_nested_and_partitioned_input_is_read_whole(spark, bucket):
    patients = registry()
    for (year, home), own in patients.groupby(["year", "home"]):
        own = own.drop(columns=["year", "home"])
        bucket.put({f"in/year={year}/export/home={home}/part-0.parquet": own.to_parquet()})
    bucket.put({"in/_SUCCESS": b"{}", "in_2019/part-0.parquet": patients.to_parquet()})
    found = match(spark, bucket / "in", **STUDY, by=["year"])
    assert_same_figures(found, match(spark, patients, **STUDY, by=["year"]))


def test_every_format_is_read(spark, bucket, monkeypatch):
    patients, workbook, stata = registry(), io.BytesIO(), io.BytesIO()
    patients.to_excel(workbook, index=False)
    patients.to_stata(stata, write_index=False)
    text = patients.to_csv(index=False).encode()
    files = {"a.xlsx": workbook.getvalue(), "a.dta": stata.getvalue(), "ü +%20#&.csv": text}
    bucket.put(files)
    study = {"covariates": ["grade"], "outcomes": ["death"]}
    expected = match(spark, patients, **study)
    for name in files:
        assert_same_figures(match(spark, bucket / name, **study), expected)
    monkeypatch.setattr("dem_spark.reading.formats.text.DRIVER_BYTES", 100)
    assert_same_figures(match(spark, bucket / "ü +%20#&.csv", **study), expected)


@pytest.mark.in_turn
def test_a_listing_goes_on_past_a_thousand_objects(spark, bucket):
    keys = {f"in/{number:04}.csv" for number in range(1010)} | {"in/z/last.csv"}
    bucket.put(dict.fromkeys(keys, PAIR))
    assert files_read(spark, bucket, "in") == keys


def test_globs_reach_into_folders(spark, bucket):
    keys = ["in/a.csv", "in/2013/a.csv", "in/2014/a.csv", "in/2014/late/b.csv", "in/_old/a.csv"]
    bucket.put(dict.fromkeys(keys, PAIR))
    for pattern, numbers in {
        "in/*.csv": [0],
        "in/*/a.csv": [1, 2],
        "*/20?4": [2, 3],
        "in/**/*.csv": [0, 1, 2, 3],
        "in/{2013,2014/late}/": [1, 3],
    }.items():
        assert files_read(spark, bucket, pattern) == {keys[i] for i in numbers}, pattern
    with pytest.raises(dem.DemError, match=r"does not exist.*2013"):
        files_read(spark, bucket, "in/2O13")


def test_the_logs_of_streams_and_tables_are_seen(spark, bucket):
    data = pd.read_csv(io.BytesIO(PAIR)).to_parquet()
    log = "v1\n" + json.dumps({"path": bucket / "in/kept.parquet", "action": "add"})
    bucket.put({"in/kept.parquet": data, "in/lost.parquet": data})
    bucket.put({"in/_spark_metadata/0": log.encode()})
    assert files_read(spark, bucket, "in") == {"in/kept.parquet"}
    bucket.put({"delta/y=1/a.parquet": data, "delta/_delta_log/0.json": b"{}"})
    with pytest.raises(dem.DemError, match="part of the Delta table"):
        files_read(spark, bucket, "delta/y=1")


@only("s3", "abfss")  # Google's emulator takes no empty upload in this form
def test_folder_markers_are_not_files(spark, bucket):
    bucket.put({"in/a.csv": PAIR, "in/more/b.csv": PAIR})
    bucket.put(dict.fromkeys(["in", "in/", "in/more", "in/more_$folder$", "in/none/"], b""))
    assert files_read(spark, bucket, "in") == {"in/a.csv", "in/more/b.csv"}


@only(*REMOTE)
def test_a_name_with_two_slashes_is_not_skipped(spark, bucket):
    bucket.put({"in/a.csv": PAIR, "in/more//b.csv": PAIR})
    with pytest.raises(dem.DemError, match=r"in/more holds objects.*second slash"):
        files_read(spark, bucket, "in")


@pytest.fixture(scope="module")
def large():
    draw = random.Random(0)
    return pd.DataFrame({"noise": [draw.randbytes(100) for _ in range(200_000)]}).to_parquet()


def test_a_file_larger_than_any_buffer_goes_there_and_back(bucket, large):
    Location.of(bucket / "large.parquet").write(large)
    assert bucket.get("large.parquet") == large
    with Location.of(bucket / "large.parquet").open() as stream:
        assert pq.read_metadata(stream).num_rows == 200_000
        stream.seek(0)
        assert stream.read() == large


@only("gs")
def test_google_files_are_read_in_parts_as_on_the_real_service(bucket, relay, large):
    """The relay frees the emulator for the next request. Arrow would block it in this process."""
    bucket.put({"large.parquet": large})
    script = (
        "import sys, zlib\n"
        "from dem_spark.files import location, remote\n"
        "remote.GoogleBucket.open = remote.Bucket.open\n"
        "file = location.Location.of(sys.argv[1]).open()\n"
        "file.seek(-100, 2)\n"
        "print(zlib.crc32(file.read()), file.seek(0), zlib.crc32(file.read()))"
    )
    command = [sys.executable, "-c", script, bucket / "large.parquet"]
    printed = subprocess.check_output(command, text=True, timeout=60)
    assert list(map(int, printed.split())) == [zlib.crc32(large[-100:]), 0, zlib.crc32(large)]


@only("s3", "abfss")
def test_two_spellings_of_one_place_count_once(spark, bucket):
    def other(address):
        return address.replace("s3:", "s3a:").replace("abfss:", "abfs:").replace(".dfs.", ".blob.")

    bucket.put({"in/a.csv": PAIR, "in/more/b.csv": PAIR})
    both = [bucket / "in", other(bucket / "in")]
    whole = match(spark, both, covariates=["sex"], output=bucket / "out")
    assert whole.summary.pairs[0] == 2
    for address in (bucket / "in/more", other(bucket / "in/more")):
        with pytest.raises(dem.DemError, match="would count twice"):
            dem.merge([whole, match(spark, address, covariates=["sex"])], spark=spark)
    with pytest.raises(dem.DemError, match="named twice"):
        dem.merge([bucket / "out", other(bucket / "out")], spark=spark)
    with pytest.raises(dem.DemError, match="is among the results"):
        dem.merge(bucket / "o*", spark=spark, output=other(bucket / "out"), overwrite=True)


@only(*REMOTE)
def test_a_file_does_not_hide_the_folder_of_its_name(spark, bucket):
    bucket.put({"in/a.csv": PAIR})
    with pytest.raises(dem.DemError, match="lies below the file"):
        match(spark, registry(), covariates=["sex"], output=bucket / "in/a.csv/one/out")
    bucket.put({"in/a.csv/b.csv": PAIR})
    for address in ("in/a.csv", "in/a.csv/", "in/a.csv/*"):
        with pytest.raises(dem.DemError, match="both a file and a folder"):
            files_read(spark, bucket, address)
    assert files_read(spark, bucket, "in") == {"in/a.csv", "in/a.csv/b.csv"}
