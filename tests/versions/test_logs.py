"""Which version a folder's log gives, and what `input_version` takes. No engine is needed."""

import gzip
import json

import pytest

import dem_spark as dem
from dem_spark.cli.flags import parse
from dem_spark.pipeline.config import with_config
from dem_spark.reading.listing import list_input
from dem_spark.settings.parsing import parse_study
from tests.cohorts import ARMS, registry

STUDY = {**ARMS, "covariates": ["sex"]}


def write(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        data = data.encode()
        (folder / name).write_bytes(gzip.compress(data) if ".gz" in name else data)


def commit(snapshot, table="a", after=()):
    """The later it was written, the higher its snapshot."""
    return json.dumps(
        {
            "table-uuid": table,
            "location": "/somewhere",
            "last-updated-ms": snapshot,
            "current-snapshot-id": snapshot,
            "snapshots": [{"snapshot-id": snapshot}],
            "metadata-log": [{"metadata-file": f"/somewhere/{n}.metadata.json"} for n in after],
        }
    )


def iceberg(folder, commits, hint=None):
    write(folder / "metadata", {f"{name}.metadata.json": text for name, text in commits.items()})
    write(folder / "metadata", {"version-hint.text": hint} if hint else {})
    return list_input([str(folder)]).files[0].version


@pytest.mark.parametrize(
    ("commits", "hint"),
    [
        ({"v9": commit(1), "v10": commit(5, after=["v9"])}, None),
        ({"v1": commit(1), "v2": commit(5, after=["v1"])}, "1"),
        ({"00001-x": commit(1), "00002-y.gz": commit(5)}, None),
        ({"00001-x": commit(1), "00001-failed": commit(2), "00002-y": commit(5)}, None),
        ({"00007-x": commit(1), "v1": commit(5, "b")}, "1\n"),
        ({"v2": commit(1, after=["v1"]), "v1": commit(5, "b")}, "1"),
        ({"00001-x": commit(1), "00001-y": commit(5)}, "00001-y"),
    ],
)
def test_the_current_snapshot_is_found(tmp_path, commits, hint):
    assert iceberg(tmp_path, commits, hint).number == 5


@pytest.mark.parametrize(
    ("commits", "hint", "why"),
    [
        ({"00007-x": commit(1), "00001-y": commit(5, "b")}, None, "2 tables"),
        ({"00001-x": commit(1), "00007-y": commit(5, "b")}, None, "2 tables"),
        ({"v7": commit(1), "00001-y": commit(5, "b")}, "7", "2 tables"),
        ({"00001-x": commit(1), "00001-y": commit(5)}, None, "two commits"),
        ({"00001-x": commit(1), "00002-y": commit(5)}, "00001-x", "does not name the last"),
    ],
)
def test_a_folder_that_leaves_a_doubt_stops(tmp_path, commits, hint, why):
    with pytest.raises(dem.DemError, match=f"{why}.*`table`.*metadata file as `input`"):
        iceberg(tmp_path, commits, hint)


def test_a_commit_that_is_half_written_is_no_change(tmp_path):
    snapshot = iceberg(tmp_path, {"00001-x": commit(1)})
    write(tmp_path, {"metadata/00002-y.metadata.json": '{"table-uu'})
    assert snapshot.change() is None
    write(tmp_path, {"metadata/00002-y.metadata.json": commit(2, "b")})
    assert "made anew" in snapshot.change()


def test_a_delta_log_that_lags_behind_its_catalog_gives_no_version(tmp_path):
    write(tmp_path / "_delta_log", {f"{0:020}.json": "", f"_staged_commits/{0:020}.x.json": ""})
    assert list_input([str(tmp_path)]).files[0].version.number == 0
    write(tmp_path / "_delta_log", {f"_staged_commits/{1:020}.x.json": ""})
    assert list_input([str(tmp_path)]).files[0].version is None


@pytest.mark.parametrize(
    ("inputs", "why"),
    [
        (["a.csv"], "a.csv is a plain file"),
        (["hudi"], "hudi is a Hudi table"),
        (["one", "two"], "is 2 tables"),
        (["one", "a.csv"], "is 1 table and 1 other file"),
        (None, "are a DataFrame"),
    ],
)
def test_a_version_needs_one_table_that_has_versions(tmp_path, inputs, why):
    logs = {f"{name}/_delta_log/{0:020}.json": "" for name in ("one", "two")}
    write(tmp_path, {"a.csv": "x", "hudi/.hoodie/x": "", **logs})
    patients = [tmp_path / name for name in inputs] if inputs else registry(4)
    with pytest.raises(dem.DemError, match=f"{why}. Remove `input_version`"):
        dem.match(patients, **STUDY, input_version=0, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def version_of(settings):
    return parse_study({**STUDY, "table": "t", **settings}, has_patients=False).input.input_version


@pytest.mark.parametrize("number", [0, 2**63 - 1, -(2**63)])
def test_a_snapshot_id_keeps_all_its_digits(tmp_path, number):
    write(tmp_path, {"study.yaml": f"input_version: {number}"})
    assert version_of(with_config(tmp_path / "study.yaml", {})) == number
    assert version_of(parse(["run", "--input-version", str(number)])[1]) == number


@pytest.mark.parametrize("typed", [2**63, 5.781947118336215e18, 1.5, "latest", True, "1; DROP"])
def test_what_is_no_version_is_refused(typed):
    with pytest.raises(dem.DemError, match=r"`input_version` (must be|has lost digits)"):
        version_of({"input_version": typed})


@pytest.mark.parametrize(
    ("line", "overrides", "is_frame", "version"),
    [
        ("input: /a", {}, False, "3"),
        ("input: /a", {"input": ["/a/"]}, False, "3"),
        ("table: a.b", {"table": "A.`b`"}, False, "3"),
        ("", {"table": "a"}, False, "3"),
        ("input: /a", {"input": ["/b"]}, False, None),
        ("input: /a", {"table": "a"}, False, None),
        ("table: a", {}, True, None),
        ("table: a", {"table": "b", "input_version": 4}, False, 4),
    ],
)
def test_a_configs_version_goes_with_its_table(tmp_path, line, overrides, is_frame, version):
    write(tmp_path, {"study.yaml": f"input_version: 3\n{line}"})
    assert with_config(tmp_path / "study.yaml", overrides, is_frame).get("input_version") == version
