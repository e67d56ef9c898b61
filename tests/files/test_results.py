"""Results on every store: whole or absent, and never at the cost of someone else's file."""

import io
import os
import signal
import subprocess
import sys
import threading

import pandas as pd
import pytest
import yaml

import dem_spark as dem
from dem_spark.cli import main
from dem_spark.files.location import Location
from dem_spark.files.remote import Bucket
from dem_spark.files.stores import Store
from dem_spark.result import destination, folder, locks
from tests.cohorts import ARMS, STUDY, assert_same_figures, match, registry
from tests.conftest import ENGINE, FORMAT_1
from tests.files.conftest import REMOTE, only
from tests.processes.running import COMMAND

pytestmark = [pytest.mark.platform, pytest.mark.stores]

SMALL = {"covariates": ["sex"], "outcomes": ["death"]}
FLAGS = ["--treatment=arm", "--treated=t", "--covariates=sex", f"--engine={ENGINE}"]
OLD = {
    f"out/{file.relative_to(FORMAT_1).as_posix()}": file.read_bytes()
    for file in FORMAT_1.rglob("*")
    if file.is_file()
}
# The command, which kills itself just before or after it puts a file or folder in its place.
KILLED = """
import os, signal, sys
from dem_spark.cli import main
from dem_spark.files.location import Location

def deadly(step):
    def place(self, target):
        chosen = str(target).endswith(tuple(sys.argv[2].split(",")))
        if not chosen or sys.argv[1] == "after":
            step(self, target)
        if chosen:
            os.killpg(0, signal.SIGKILL)
    return place

Location.copy_to, Location.move_to = deadly(Location.copy_to), deadly(Location.move_to)
main(sys.argv[3:])
"""


@pytest.fixture
def new(spark):
    return match(spark, registry(30), **SMALL)


def patients_in(address, spark):
    """By the manifest, a small table and a large one, which must agree. None for no result."""
    try:
        result = dem.load(address, spark=spark)
    except dem.DemError as error:
        assert "no complete result" in str(error)
        return None
    read = result.manifest["rows"]["read"]
    assert result.attrition.rows_left[0] == result.weights.count() == read
    return read


def assert_only_the_result(bucket, *others):
    tables = dem.load(bucket / "out").manifest["tables"].items()
    files = {f"out/{name}/{file}" for name, table in tables for file in table["files"]}
    assert bucket.names() == files | {"out/manifest.json", "out/report.html", *others}
    assert not [key for key in bucket.names(markers=True) if "dem-" in key]


@pytest.mark.contract
def test_a_study_runs_from_and_to_a_store_and_merges_there(spark, bucket, capsys):
    patients = registry()
    early, late = patients[patients.year == 2013], patients[patients.year > 2013]
    bucket.put({"in/early.csv": early.to_csv().encode(), "in/late.parquet": late.to_parquet()})
    settings = {**STUDY, "input": "in/early.csv"}  # beside the file
    bucket.put({"study.yaml": yaml.safe_dump(settings, sort_keys=False).encode()})
    config = {"config": bucket / "study.yaml", "spark": spark}
    dem.match(**config, output=bucket / "years/early")
    dem.match(bucket / "in/late.parquet", **config, output=bucket / "years/late")

    dem.merge(bucket / "years/*", spark=spark, output=bucket / "all")
    expected = match(spark, patients, **STUDY)
    assert_same_figures(dem.load(bucket / "all"), expected)
    main(["show", bucket / "all"])
    assert f"{expected.summary.expected_treated[0]:.2f}" in capsys.readouterr().out
    weights = [key for key in bucket.names() if key.startswith("years/late/weights/")]
    ids = pd.concat(pd.read_parquet(io.BytesIO(bucket.get(key))) for key in weights)
    assert sorted(ids.age) == sorted(late.age)


def test_replacing_takes_overwrite_and_leaves_nothing_of_the_old(spark, bucket):
    bucket.put(OLD | {"out_2019/mine.txt": b"mine"})
    assert patients_in(bucket / "out", spark) == 400
    with pytest.raises(dem.DemError, match="already holds a result"):
        match(spark, registry(30), **SMALL, output=bucket / "out")
    match(spark, registry(30), **SMALL, weights=False, output=bucket / "out", overwrite=True)
    assert dem.load(bucket / "out").manifest["rows"]["read"] == 30
    assert_only_the_result(bucket, "out_2019/mine.txt")
    assert not [key for key in bucket.names(markers=True) if key.startswith("out/weights")]


@pytest.mark.parametrize("among", [{}, OLD], ids=["alone", "in a result"])
@pytest.mark.parametrize(
    "name", ["weights/mine.csv", "summary/2013/part-00000.parquet", "a/b/c", "_dem-new-notes/a"]
)
def test_a_folder_with_foreign_files_is_left_as_it_is(spark, bucket, among, name):
    bucket.put(among | {f"out/{name}": b"mine"})
    with pytest.raises(dem.DemError, match="not part of a result"):
        match(spark, registry(), covariates=["absent"], output=bucket / "out", overwrite=True)
    content = bucket.content()
    content.pop("out/", None)  # Arrow marks the folder of a file that it deletes, such as a lock
    assert content == among | {f"out/{name}": b"mine"}


def test_a_file_saved_there_during_the_run_is_kept(spark, bucket, new, monkeypatch):
    bucket.put(OLD)
    report = folder.report_of
    saved = {"out/weights/mine.csv": b"mine"}
    monkeypatch.setattr(folder, "report_of", lambda record: bucket.put(saved) or report(record))
    with pytest.raises(dem.DemError, match=r"weights/mine\.csv"):
        new.write(bucket / "out", overwrite=True)
    assert bucket.names() == {*OLD, *saved}


def test_a_reader_never_sees_a_mix(spark, bucket, new, monkeypatch):
    bucket.put(OLD)
    seen, one_at_a_time = [], threading.RLock()

    def watched(step):
        def then_read(store, *arguments):
            with one_at_a_time:
                step(store, *arguments)
                seen.append(patients_in(bucket / "out", spark))

        return then_read

    for kind, name in ((Store, "remove"), (Store, "move"), (Bucket, "copy")):
        monkeypatch.setattr(kind, name, watched(getattr(kind, name)))
    new.write(bucket / "out", overwrite=True)
    stages = [400, 30] if bucket.server.name == "disk" else [400, None, 30]
    assert seen == sorted(seen, key=stages.index)
    assert set(seen) == set(stages)


def test_a_result_that_is_replaced_while_it_loads_gives_the_new_one(
    spark, bucket, new, monkeypatch
):
    bucket.put(OLD)
    layout_of = folder.layout_of

    def replace_once(manifest):
        monkeypatch.setattr(folder, "layout_of", layout_of)
        new.write(bucket / "out", overwrite=True)
        return layout_of(manifest)

    monkeypatch.setattr(folder, "layout_of", replace_once)
    assert patients_in(bucket / "out", spark) == 30


def test_a_large_table_is_never_taken_from_the_next_result(spark, bucket, new, monkeypatch):
    from dem_spark.result import stored

    bucket.put(OLD)
    old, read = dem.load(bucket / "out", spark=spark), stored.read_parquet

    def replace_first(*arguments):
        monkeypatch.setattr(stored, "read_parquet", read)
        new.write(bucket / "out", overwrite=True)
        return read(*arguments)

    monkeypatch.setattr(stored, "read_parquet", replace_first)
    with pytest.raises(dem.DemError, match="was replaced"):
        dem.merge([old], spark=spark)


@only("disk")
def test_a_merge_notices_a_result_that_is_replaced_during_its_scan(spark, bucket, new, monkeypatch):
    from dem_spark.pipeline import merge

    bucket.put(OLD)
    added = merge.cluster_results

    def replace_first(*arguments):
        new.write(bucket / "out", overwrite=True)
        return added(*arguments)

    monkeypatch.setattr(merge, "cluster_results", replace_first)
    with pytest.raises(dem.DemError, match="was replaced"):
        dem.merge([bucket / "out"], spark=spark)


def test_of_two_runs_at_once_each_is_refused_or_leaves_a_whole_result(
    spark, bucket, environment, tmp_path
):
    runs = {}
    for size in (30, 50):
        registry(size).to_csv(tmp_path / f"{size}.csv")
        runs[size] = subprocess.Popen(
            [*COMMAND, "run", *FLAGS, f"--input={size}.csv", f"--output={bucket / 'out'}"],
            env=bucket.environment(environment),
            cwd=tmp_path,
            stderr=subprocess.PIPE,
            text=True,
        )
    ends = {run.wait(300): (size, run.communicate()[1]) for size, run in runs.items()}
    assert set(ends) == {0, 2}, ends
    assert "Another run is writing" in ends[2][1] or "already holds a result" in ends[2][1]
    assert patients_in(bucket / "out", spark) == ends[0][0]
    assert_only_the_result(bucket)


def test_a_second_run_is_refused_while_the_first_writes(bucket, new, monkeypatch):
    report, refusals = folder.report_of, []

    def second_run(record):
        with pytest.raises(dem.DemError, match="Another run is writing") as refusal:
            new.write(bucket / "out", overwrite=True)
        refusals.append(refusal)
        return report(record)

    monkeypatch.setattr(folder, "report_of", second_run)
    new.write(bucket / "out")
    assert len(refusals) == 1
    assert_only_the_result(bucket)


@pytest.fixture
def killed(bucket, environment, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 2.0)
    (tmp_path / "killed.py").write_text(KILLED)
    registry(50).to_csv(tmp_path / "patients.csv")
    flags = [*FLAGS, "--input=patients.csv", f"--output={bucket / 'out'}", "--overwrite"]

    def run(moment, places):
        done = subprocess.run(
            [sys.executable, "killed.py", moment, places, "run", *flags],
            env={**bucket.environment(environment), "TMPDIR": os.fspath(tmp_path)},
            cwd=tmp_path,
            start_new_session=True,
            timeout=300,
        )
        assert done.returncode == -signal.SIGKILL

    return run


@pytest.mark.parametrize(
    ("moment", "places", "on_disk", "on_a_store"),
    [
        ("before", "/out,/out/effects/part-00000.parquet", 400, None),
        ("after", "/out,/out/manifest.json", 50, 50),
    ],
)
def test_a_kill_during_the_commit_needs_only_a_retry(
    spark, bucket, killed, new, moment, places, on_disk, on_a_store
):
    bucket.put(OLD)
    killed(moment, places)
    expected = on_disk if bucket.server.name == "disk" else on_a_store
    if expected:
        assert dem.merge(bucket / "o*", spark=spark).manifest["rows"]["read"] == expected
    else:
        with pytest.raises(dem.DemError, match="no complete result"):
            dem.merge(bucket / "o*", spark=spark)
    assert patients_in(bucket / "out", spark) == expected
    new.write(bucket / "out", overwrite=bool(expected))
    assert patients_in(bucket / "out", spark) == 30
    assert_only_the_result(bucket)


@only(*REMOTE)
def test_a_kill_gives_no_licence_to_delete_other_files(spark, bucket, killed, new):
    bucket.put(OLD)
    killed("before", "/out/manifest.json")
    bucket.put({"out/weights/part-00000-mine.parquet": b"mine"})
    with pytest.raises(dem.DemError, match="part-00000-mine"):
        new.write(bucket / "out", overwrite=True)
    bucket.delete("out/weights/part-00000-mine.parquet")
    Location.of(bucket / "out/manifest.json").write(b"")  # as Azure shows one that is under way
    assert patients_in(bucket / "out", spark) is None
    new.write(bucket / "out")
    assert_only_the_result(bucket)


@only(*REMOTE)
def test_a_commit_that_release_0_1_did_not_finish_is_replaced(bucket, new):
    bucket.put(OLD | {"out/_dem-unfinished": b"A run was replacing this result. Run it again.\n"})
    bucket.delete("out/manifest.json")
    new.write(bucket / "out")
    assert_only_the_result(bucket)


def test_a_failed_run_leaves_nothing_in_the_way_of_a_merge(spark, bucket):
    bucket.put(OLD)
    with pytest.raises(dem.DemError, match="absent"):
        dem.match(registry(), spark=spark, **ARMS, covariates=["absent"], output=bucket / "other")
    assert bucket.names() == set(OLD)
    assert dem.merge(bucket / "*", spark=spark).manifest["rows"]["read"] == 400


@only(*REMOTE)
def test_a_run_that_stood_still_in_its_commit_spares_its_successor(spark, bucket, new, monkeypatch):
    bucket.put(OLD)
    successor, each = match(spark, registry(50), **SMALL), destination.each

    def take_over_first(*arguments):
        monkeypatch.setattr(destination, "each", each)
        for name in [name for name in bucket.names() if "_dem-lock" in name]:
            bucket.delete(name)  # as the successor does, once it has waited
        successor.write(bucket / "out")
        return each(*arguments)

    monkeypatch.setattr(locks._Lease, "_beat", lambda self: None)
    monkeypatch.setattr(destination, "each", take_over_first)
    with pytest.raises(dem.DemError, match="taken it over"):
        new.write(bucket / "out", overwrite=True)
    assert patients_in(bucket / "out", spark) == 50
    assert_only_the_result(bucket)


def test_an_export_goes_from_and_into_a_store(bucket):
    bucket.put(OLD)
    command = ["export", bucket / "out", "--to", bucket / "weights.csv"]
    main(command)
    with pytest.raises(SystemExit, match="2"):
        main(command)
    assert len(pd.read_csv(io.BytesIO(bucket.get("weights.csv")))) == 400
    assert bucket.names() == {*OLD, "weights.csv"}
