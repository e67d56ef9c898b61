"""Results are never half there, and nothing of the user's is lost."""

import json
import shutil
import threading

import pandas as pd
import pyarrow.parquet as pq
import pytest

import dem_spark as dem
from dem_spark.files.location import Location
from dem_spark.result import destination, locks
from tests.cohorts import STUDY, assert_same_figures, match, registry
from tests.conftest import FORMAT_1


@pytest.fixture(scope="module")
def small(spark):
    return lambda: match(spark, registry(30), covariates=["sex"], outcomes=["death"])


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "out")


def rows_read(folder):
    return dem.load(folder).manifest["rows"]["read"]


@pytest.mark.contract
def test_a_result_reads_back_whole_by_every_reader(spark, tmp_path):
    result = match(spark, registry(), **STUDY, id="id")
    result.write(tmp_path / "out")
    loaded = dem.load(tmp_path / "out", spark=spark)
    assert_same_figures(loaded, result)
    assert (repr(loaded), loaded.manifest) == (repr(result), result.manifest)
    for name, listed in loaded.manifest["tables"].items():
        folder = tmp_path / "out" / name
        assert (
            len(pd.read_parquet(folder))
            == spark.read.parquet(str(folder)).count()
            == listed["rows"]
        )
        assert not any(
            "nan" in str(value).lower().split()
            for row in pq.read_table(folder).to_pylist()
            for value in row.values()
        )
    assert loaded.pairs().count() == result.summary.pairs[0]
    with pytest.raises(dem.DemError, match="no longer has its patients"):
        _ = loaded.matched
    assert_same_figures(dem.load(loaded.write(tmp_path / "copy").path), result)


def test_a_format_1_result_opens_without_spark(monkeypatch):
    monkeypatch.setattr("dem_spark.result.stored.get_session", None)
    result = dem.load(FORMAT_1)
    patients = registry()
    assert result.summary.n_treated[0] == (patients.arm == "t").sum()
    assert f"{result.summary.expected_treated[0]:.2f}" in result.report()
    assert len(result.compare()) == 4 * 13


def test_replacing_takes_overwrite(small, old):
    with pytest.raises(dem.DemError, match=r"already holds a result.*`overwrite`"):
        small().write(old)
    small().write(old, overwrite=True)
    assert rows_read(old) == 30
    assert [path.name for path in old.parent.iterdir()] == ["out"]


@pytest.mark.parametrize(
    "name", ["notes.txt", "summary/mine.csv", "rounds/deep/mine", "manifest.json"]
)
def test_files_that_are_not_ours_are_refused_before_the_scan(spark, old, name):
    (old / name).parent.mkdir(exist_ok=True)
    (old / name).write_text('{"mine": 1}')
    with pytest.raises(dem.DemError, match=r"not part of a result|not the manifest"):
        match(spark, registry(), covariates=["no such column"], output=old, overwrite=True)
    assert (old / name).read_text() == '{"mine": 1}'


def test_a_folder_that_holds_the_input_is_refused(spark, old, tmp_path):
    (tmp_path / "link").symlink_to(old)
    for patients in (
        old / "weights",
        tmp_path / "link" / "weights",
        spark.read.parquet(str(old / "weights")),
    ):
        with pytest.raises(dem.DemError, match="holds the input"):
            match(spark, patients, covariates=["sex"], output=old, overwrite=True)
    assert rows_read(old) == 400


def test_a_place_that_cannot_be_written_fails_before_the_scan(spark, tmp_path):
    (tmp_path / "file").touch()
    for output in (tmp_path / "file", tmp_path / "file" / "out", "ftp://host/out"):
        with pytest.raises(dem.DemError, match=r"is a file|Cannot|not supported"):
            match(spark, registry(), covariates=["no such column"], output=output)


@pytest.mark.parametrize("step", ["write", "move_to"])
def test_a_write_that_fails_midway_keeps_the_old_result(small, old, monkeypatch, step):
    real, calls = getattr(Location, step), []

    def failing(self, argument):
        calls.append(self)
        if len(calls) == 2:
            raise OSError("No space left on device")
        real(self, argument)

    result = small()
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Location, step, failing)
        result.write(old, overwrite=True)
    assert [path.name for path in old.parent.iterdir()] == ["out"]
    assert rows_read(old) == 400
    assert rows_read(result.write(old, overwrite=True).path) == 30


@pytest.mark.parametrize("next_step", ["load", "run"])
def test_a_swap_cut_between_its_renames_is_recovered(small, old, next_step):
    shutil.copytree(old, old.parent / f".out.dem-new-{0:032x}")
    old.rename(old.parent / ".out.dem-old")
    if next_step == "run":
        with pytest.raises(dem.DemError, match="already holds a result"):
            small().write(old)
    assert rows_read(old) == 400
    small().write(old, overwrite=True)
    assert [path.name for path in old.parent.iterdir()] == ["out"]


@pytest.fixture(params=["renames", "object store"])
def any_store(request, monkeypatch):
    if request.param == "object store":
        monkeypatch.setattr(Location, "on_databricks_mount", True)
        monkeypatch.setattr(locks, "LEASE_SECONDS", 1.0)


@pytest.mark.usefixtures("any_store")
def test_of_runs_aimed_at_one_folder_exactly_one_gets_in(tmp_path):
    start, done, outcomes = threading.Barrier(3), threading.Event(), []

    def run():
        start.wait()
        try:
            with destination.Destination(Location.of(tmp_path / "out"), False, []):
                outcomes.append("in")
                done.wait(20)
        except dem.DemError as error:
            outcomes.append(str(error)[:11])
            if outcomes.count("Another run") == 2:
                done.set()

    threads = [threading.Thread(target=run) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(outcomes) == ["Another run", "Another run", "in"]


def test_a_folder_that_another_run_makes_or_removes_meanwhile_lists_as_empty(tmp_path):
    folder, done = tmp_path / "out", threading.Event()

    def make_and_remove():
        while not done.is_set():
            folder.mkdir()
            folder.rmdir()

    other = threading.Thread(target=make_and_remove)
    other.start()
    try:
        assert not any(Location.of(folder).entries() for _ in range(5_000))
    finally:
        done.set()
        other.join()


@pytest.mark.parametrize("any_store", ["object store"], indirect=True)
def test_without_renames_a_half_written_folder_never_loads(small, old, monkeypatch, any_store):
    real, result = Location.move_to, small()

    def failing(self, target):
        if target.name == "manifest.json":
            raise OSError("connection lost")
        real(self, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="connection lost"):
        patch.setattr(Location, "move_to", failing)
        result.write(old, overwrite=True)
    with pytest.raises(dem.DemError, match="not a result"):
        dem.load(old)
    (old / f"_dem-lock-{0:032x}").write_text("holding 1")
    assert rows_read(result.write(old).path) == 30
    assert not list(old.glob("_dem*"))


def edit_manifest(folder, **changes):
    manifest = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_text(json.dumps({**manifest, **changes}))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: (f / "manifest.json").unlink(), "no manifest.json"),
        (lambda f: (f / "manifest.json").write_text("{"), "damaged"),
        (lambda f: edit_manifest(f, format_version=2), "format_version 2.*Upgrade"),
        (lambda f: edit_manifest(f, layout={}), "damaged"),
        (lambda f: shutil.rmtree(f / "effects"), "effects/.* is missing"),
        (lambda f: next((f / "weights").iterdir()).write_text("x"), "weights/.* has changed"),
        (lambda f: (f / "clusters" / "more.parquet").touch(), "does not belong"),
        (lambda f: (f / "report.html").unlink(), "report.html is missing"),
    ],
)
def test_load_names_what_is_wrong(old, damage, message):
    damage(old)
    with pytest.raises(dem.DemError, match=message):
        dem.load(old)


def test_a_loaded_result_does_not_serve_its_successors_tables(small, old, spark):
    loaded = dem.load(old, spark=spark)
    small().write(old, overwrite=True)
    with pytest.raises(dem.DemError, match="was replaced"):
        _ = loaded.clusters
