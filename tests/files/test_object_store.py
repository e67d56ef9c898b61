"""Config, input and result at s3://, on a mock that listens on loopback."""

import pytest
import yaml

import dem_spark as dem
from dem_spark.files import filesystems
from dem_spark.files.location import Location
from tests.cohorts import STUDY, assert_same_figures, match, registry
from tests.conftest import needs

pytestmark = pytest.mark.platform


@pytest.fixture(scope="module")
def s3():
    server = needs("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
            patch.delenv(name, raising=False)
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        patch.setenv("AWS_REGION", "us-east-1")
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        session = needs("botocore.session").get_session()
        client = session.create_client("s3", "us-east-1", endpoint_url=endpoint)
        client.create_bucket(Bucket="registry")
        yield client
    server.stop()


def keys(s3, prefix):
    listed = s3.list_objects_v2(Bucket="registry", Prefix=prefix).get("Contents", [])
    return {item["Key"].removeprefix(prefix) for item in listed if item["Key"][-1] != "/"}


def test_a_study_runs_from_and_to_a_bucket_and_merges_there(spark, s3):
    patients = registry()
    early, late = patients[patients.year == 2013], patients[patients.year > 2013]
    for key, body in {
        "study.yaml": yaml.safe_dump(STUDY, sort_keys=False).encode(),
        "in/early.csv": early.to_csv().encode(),
        "in/late.parquet": late.to_parquet(),
    }.items():
        s3.put_object(Bucket="registry", Key=key, Body=body)

    def run(source, output, **settings):
        addresses = {"config": "study.yaml", "input": source, "output": output}
        addresses = {name: f"s3://registry/{key}" for name, key in addresses.items()}
        return dem.match(spark=spark, **addresses, **settings)

    run("in/*.csv", "out/a")
    run("in", "out/b")
    expected = match(spark, patients, **STUDY)
    loaded = dem.load("s3://registry/out/b", spark=spark)
    assert_same_figures(loaded, expected)
    assert loaded.weights.count() == 400

    with pytest.raises(dem.DemError, match="already holds a result"):
        run("in/late.parquet", "out/b")
    replaced = run("in/late.parquet", "out/b", overwrite=True)
    tables = replaced.manifest["tables"].items()
    files = {f"{name}/{file}" for name, table in tables for file in table["files"]}
    assert keys(s3, "out/b/") == files | {"manifest.json", "report.html"}

    dem.merge("s3://registry/out/*", spark=spark, output="s3://registry/all")
    assert_same_figures(dem.load("s3://registry/all"), expected)
    s3.delete_object(Bucket="registry", Key="all/manifest.json")
    with pytest.raises(dem.DemError, match="not a result"):
        dem.load("s3://registry/all")


def test_a_bucket_that_cannot_be_written_fails_before_the_scan(spark, s3):
    with pytest.raises(dem.DemError, match=r"Cannot \w+ s3://absent/out"):
        match(spark, registry(), covariates=["no such column"], output="s3://absent/out")


@pytest.mark.parametrize(
    ("root", "folder"),
    [
        ("gs://bucket", "bucket"),
        ("abfss://container@account.dfs.core.windows.net", "container"),
        ("hdfs://namenode:8020", ""),
    ],
)
def test_the_other_stores_work_on_a_stand_in(spark, tmp_path, monkeypatch, root, folder):
    """Arrow's client for the store is replaced by a folder, so only our side is tested."""
    local = filesystems.fs.SubTreeFileSystem(str(tmp_path), filesystems.fs.LocalFileSystem())
    monkeypatch.setattr(filesystems, "_from_uri", lambda uri: Rooted(local))
    monkeypatch.setattr("dem_spark.engine.bridge._reaches", lambda spark, at: not at.scheme)
    Location.of(f"{root}/in/patients.parquet").write(registry().to_parquet())
    match(spark, f"{root}/in", covariates=["sex"], output=f"{root}/out")
    assert dem.load(f"{root}/out", spark=spark).weights.count() == 400
    assert dem.load(tmp_path / folder / "out").manifest["rows"]["read"] == 400


class Rooted:
    """As in an object store, a file needs no folder to be made first."""

    def __init__(self, system):
        self._system = system

    def __getattr__(self, name):
        def call(*paths, **options):
            if name == "get_file_info" and not isinstance(paths[0], str):
                return self._listed(paths[0])
            paths = [path.lstrip("/") or "." for path in paths]
            if name in ("open_output_stream", "move") and "/" in paths[-1]:
                self._system.create_dir(paths[-1].rpartition("/")[0])
            return getattr(self._system, name)(*paths, **options)

        return call

    def _listed(self, selector):
        slash = "/" * selector.base_dir.startswith("/")
        inner = filesystems.fs.FileSelector(selector.base_dir.lstrip("/"), True, selector.recursive)
        return [
            filesystems.fs.FileInfo(slash + info.path, info.type, size=info.size)
            for info in self._system.get_file_info(inner)
        ]
