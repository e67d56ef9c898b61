"""A store that is missing, closed, silent or shaky. Nothing here waits without a limit."""

import itertools
import subprocess
import traceback
from urllib.parse import parse_qsl, urlsplit

import pytest

import dem_spark as dem
from dem_spark.files import faults
from dem_spark.files.location import Location
from tests.cohorts import STUDY, assert_same_figures, match, registry
from tests.files.conftest import REMOTE, only
from tests.files.relay import ACROSS_BUFFERS, CUT, SILENT
from tests.files.servers import Moto, free_port
from tests.processes.running import COMMAND

pytestmark = [pytest.mark.platform, pytest.mark.stores]

NAMES = {"s3": "S3", "gs": "Google Cloud Storage", "abfss": "Azure Storage"}


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(faults, "PAUSES", (0.0,))


def refusal(address):
    """All that a traceback would show."""
    with pytest.raises(dem.DemError) as caught:
        dem.load(address)
    return "".join(traceback.format_exception(caught.value))


def test_a_missing_bucket_is_named_before_the_scan(spark, bucket):
    absent = bucket.server.address("absent")
    if bucket.server.name == "disk":  # where an output's folders are made
        calls, message = [lambda: dem.load(f"{absent}/out")], "absent/out does not exist"
    else:
        message = NAMES[bucket.server.name] + r" at \S+ has no (bucket|container) 'absent'"
        calls = [
            lambda: dem.load(f"{absent}/out"),
            lambda: match(spark, f"{absent}/in/*.csv", covariates=["sex"]),
            lambda: match(spark, registry(), covariates=["absent"], output=f"{absent}/out"),
        ]
    for call in calls:
        with pytest.raises(dem.DemError, match=message):
            call()


@only(*REMOTE)
def test_a_wrong_endpoint_is_named(bucket, no_pauses):
    port = free_port()
    bucket.use(bucket.server.environment(port))
    name = NAMES[bucket.server.name]
    assert f"{name} at 127.0.0.1:{port} cannot be reached" in refusal(bucket / "out")


@only(*REMOTE)
def test_the_command_ends_although_the_store_never_answers(bucket, relay, environment, tmp_path):
    relay.fault = lambda method, path: SILENT
    script = (
        "import dem_spark.cli as c, dem_spark.files.faults as f\nf.ANSWER_SECONDS = 1\nc.main()"
    )
    command = [COMMAND[0], "-c", script, "show", bucket / "out"]
    done = subprocess.run(
        command, env=bucket.environment(environment), capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 2
    assert done.stderr.startswith("error: ") and "cannot be reached" in done.stderr


@only(*REMOTE)
@pytest.mark.parametrize("status", [401, 403])
def test_a_refused_login_is_not_tried_again(bucket, relay, status):
    relay.fault = lambda method, path: status
    name = NAMES[bucket.server.name]
    assert f"{name} at 127.0.0.1:{relay.server_port} refused the login" in refusal(bucket / "out")
    assert len(relay.requests) == 2  # for the bucket, and for the file


@only("s3")
def test_an_unknown_access_key_is_refused_and_not_shown(bucket):
    with Moto().running(INITIAL_NO_AUTH_ACTION_COUNT="0") as strict:
        variables = strict.environment()
        bucket.use(variables)
        said = refusal(bucket / "out")
    assert "refused the login" in said
    assert variables["AWS_SECRET_ACCESS_KEY"] not in said


@only("abfss")
def test_azure_takes_a_key_or_a_token_and_shows_neither(bucket):
    server = bucket.server
    endpoint = {"AZURE_STORAGE_SERVICE_ENDPOINT": f"http://127.0.0.1:{server.port}/registry"}
    for name, right, wrong in [
        ("AZURE_STORAGE_KEY", server.key, "d3Jvbmcga2V5"),
        ("AZURE_STORAGE_ACCOUNT_KEY", server.key, "b3RoZXIga2V5"),
        (
            "AZURE_STORAGE_SAS_TOKEN",
            server.token(bucket.name),
            server.token(bucket.name, "d3Jvbmcga2V5"),
        ),
    ]:
        bucket.use(endpoint | {name: right})
        Location.of(bucket / "a").write(name.encode())
        Location.of(bucket / "a").copy_to(Location.of(bucket / "b"))
        assert bucket.get("b") == name.encode()
        bucket.use(endpoint | {name: wrong})
        said = refusal(bucket / "out")
        assert "refused the login" in said
        assert wrong[-12:] not in said and "sig=" not in said


@only(*REMOTE)
def test_passing_faults_are_overcome(spark, bucket, relay):
    patients, numbers = registry(), itertools.count()
    bucket.put({"in/a.parquet": patients.to_parquet()})
    # Arrow's client for Azure ends the process if a listing or an error's text breaks off.
    relay.cuts_xml = bucket.server.name != "abfss"
    relay.fault = lambda method, path: {3: 503, 20: 500, 40: CUT}.get(next(numbers) % 60)
    match(spark, bucket / "in", **STUDY, output=bucket / "out")
    assert_same_figures(dem.load(bucket / "out"), match(spark, patients, **STUDY))
    assert len(relay.requests) > 120


@only("abfss")
@pytest.mark.parametrize("login", ["key", "token"])
def test_azure_listings_of_the_length_that_arrow_misreads_are_asked_for_anew(
    spark, bucket, relay, login
):
    """Each short listing of files ends across the client's buffer, unless its pages are small."""
    patients, server = registry(), bucket.server
    left_by_a_kill = f"out/_dem-new-{'0' * 32}/report.html"
    bucket.put({"in/a.parquet": patients.to_parquet(), left_by_a_kill: b"old"})
    if login == "token":
        endpoint = f"http://127.0.0.1:{relay.server_port}/{server.account}"
        token = server.token(bucket.name)
        bucket.use({"AZURE_STORAGE_SERVICE_ENDPOINT": endpoint, "AZURE_STORAGE_SAS_TOKEN": token})

    def misread(method, path):
        query = dict(parse_qsl(urlsplit(path).query))
        is_listing = query.get("comp") == "list" and int(query.get("maxresults", 5000)) > 99
        if is_listing and any(key.startswith(query.get("prefix", "")) for key in bucket.names()):
            return ACROSS_BUFFERS
        return None

    relay.fault = misread
    match(spark, bucket / "in", **STUDY, output=bucket / "out")
    assert_same_figures(dem.load(bucket / "out"), match(spark, patients, **STUDY))
    assert not [key for key in bucket.names(markers=True) if "dem-" in key]


@only("gs")
def test_an_upload_that_the_store_has_forgotten_starts_anew(bucket, relay):
    lost = [404]
    relay.fault = lambda method, path: lost.pop() if lost and "upload_id" in path else None
    Location.of(bucket / "file").write(b"whole")
    assert (Location.of(bucket / "file").read(), lost) == (b"whole", [])


@only(*REMOTE)
def test_a_download_that_breaks_off_is_fetched_again(bucket, relay):
    data = bytes(range(256)) * 1000
    bucket.put({"file": data})
    cuts = [CUT]

    def cut_once(method, path):
        is_download = method == "GET" and (path.endswith("/file") or "alt=media" in path)
        return cuts.pop() if cuts and is_download else None

    relay.fault = cut_once
    assert Location.of(bucket / "file").read() == data
    assert not cuts


@only(*REMOTE)
def test_a_lasting_fault_ends_the_tries_and_is_not_taken_for_absence(
    spark, bucket, relay, no_pauses
):
    data = registry().to_parquet()
    bucket.put({"in/y=1/a.parquet": data, "in/y=1/b.parquet": data})
    relay.fault = lambda method, path: 503 if "_spark_metadata" in path else None
    with pytest.raises(dem.DemError, match=r"_spark_metadata.*keeps failing"):
        match(spark, bucket / "in/y=1", covariates=["sex"])
    assert 2 <= sum("_spark_metadata" in path for _, path in relay.requests) <= 12


@only("s3")
def test_an_archived_file_stops_the_run_with_the_fix(spark, bucket):
    data = registry().to_csv().encode()
    bucket.server.put(bucket.name, "in/a.csv", data, StorageClass="GLACIER")
    with pytest.raises(dem.DemError, match=r"a\.csv.*archived, restore it"):
        match(spark, bucket / "in", covariates=["sex"])
