"""From an address and the environment to a client's arguments. No client is made."""

import re
from types import SimpleNamespace

import pytest

from dem_spark import DemError
from dem_spark.engine import bridge
from dem_spark.files import clients
from dem_spark.files.location import Location

ACCOUNT = "box@acme.dfs.core.windows.net"
CONNECTION = "AZURE_STORAGE_CONNECTION_STRING"


class Recorder:
    def __getattr__(self, name):
        return lambda *arguments, **options: (*arguments, options)


@pytest.fixture
def arguments(monkeypatch):
    monkeypatch.setattr(clients, "fs", Recorder())

    def of(address, variables=None):
        for name, value in (variables or {}).items():
            monkeypatch.setenv(name, value)
        at = Location.of(address)
        return clients.SERVICES[at.scheme].client(at.scheme, at.authority).make()

    return of


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("hdfs:///data", ("default", 0, {"user": None})),
        ("hdfs:/data", ("default", 0, {"user": None})),
        ("hdfs://service/data", ("hdfs://service", 0, {"user": None})),
        ("hdfs://ann@node:9000/data", ("hdfs://node", 9000, {"user": "ann"})),
        ("viewfs://all/data", ("viewfs://all", 0, {"user": None})),
    ],
)
def test_hdfs_leaves_what_the_address_lacks_to_hadoop(arguments, address, expected):
    assert arguments(address) == expected


@pytest.mark.parametrize("host", ["http://127.0.0.1:9023", "127.0.0.1:9023/"])
def test_googles_emulator_is_asked_anonymously(arguments, host):
    (usual,) = arguments("gs://box")
    assert list(usual) == ["retry_time_limit"]
    assert arguments("gs://box", {"STORAGE_EMULATOR_HOST": host}) == (
        {**usual, "anonymous": True, "scheme": "http", "endpoint_override": "127.0.0.1:9023"},
    )


def test_the_endpoint_for_s3_outranks_the_general_one(arguments):
    variables = {"AWS_ENDPOINT_URL": "http://a.test", "AWS_ENDPOINT_URL_S3": "b.test:9000/"}
    assert arguments("s3a://box", variables | {"AWS_DEFAULT_REGION": "eu-1"}) == (
        {"scheme": "https", "endpoint_override": "b.test:9000", "region": "eu-1"},
    )


@pytest.mark.parametrize(
    ("authority", "variables", "expected"),
    [
        (ACCOUNT, {}, {}),
        (ACCOUNT, {"AZURE_STORAGE_KEY": "aa=="}, {"account_key": "aa=="}),
        ("box", {"AZURE_STORAGE_ACCOUNT_NAME": "acme"}, {}),
        (ACCOUNT, {"AZURE_STORAGE_ACCOUNT": "other", "AZURE_STORAGE_KEY": "aa=="}, {}),
        (
            ACCOUNT,
            {CONNECTION: "AccountName=acme;AccountKey=bb==;", "AZURE_STORAGE_KEY": "aa=="},
            {"account_key": "bb=="},
        ),
        (
            ACCOUNT,
            {
                CONNECTION: "BlobEndpoint=https://acme.blob.core.windows.net/;SharedAccessSignature=s=1"
            },
            {"sas_token": "?s=1"},
        ),
        (
            "box@acme.dfs.core.usgovcloudapi.net",
            {},
            {f"{k}_storage_authority": f".{k}.core.usgovcloudapi.net" for k in ("blob", "dfs")},
        ),
    ],
)
def test_azure_follows_its_variables_for_their_own_account(
    arguments, authority, variables, expected
):
    assert arguments(f"abfss://{authority}/in", variables) == (
        {"account_name": "acme", **expected},
    )


@pytest.mark.parametrize(
    ("address", "variables", "message"),
    [
        ("s3://AKIA:hush/hush@box/in", {}, "holds a password"),
        (f"abfss://{ACCOUNT}/in?sv=1&sig=hush", {}, "holds a password or a signature"),
        ("gs:/box/in", {}, "names no bucket"),
        ("abfss://acme.dfs.core.windows.net/box", {}, "CONTAINER@ACCOUNT"),
        ("s3://box", {"AWS_ENDPOINT_URL": "http://ann:hush@a.test"}, "AWS_ENDPOINT_URL is not"),
        (f"abfss://{ACCOUNT}", {CONNECTION: "AccountKey=hush"}, "in quotes"),
        (f"abfss://{ACCOUNT}", {CONNECTION: "UseDevelopmentStorage=true"}, "devstoreaccount1"),
        (f"abfss://{ACCOUNT}", {CONNECTION: "BlobEndpoint=http://a.test/acme"}, "key or a SAS"),
        (f"abfss://{ACCOUNT}", {"AZURE_STORAGE_KEY": "hush="}, "key in the environment is cut"),
        (f"abfss://{ACCOUNT}", {"AZURE_STORAGE_KEY": '"hush"'}, "stray characters"),
        (f"abfss://{ACCOUNT}", {CONNECTION: "BlobEndpoint=http://a.test:hush/acme"}, "an address"),
        (f"abfss://{ACCOUNT}", {CONNECTION: "BlobEndpoint=http://a.test:70000/acme"}, "an address"),
        (f"abfss://{ACCOUNT}:x/in", {}, "CONTAINER@ACCOUNT"),
    ],
)
def test_a_wrong_address_or_variable_is_named_without_its_secret(
    arguments, address, variables, message
):
    with pytest.raises(DemError, match=re.escape(message)) as caught:
        arguments(address, variables)
    assert "hush" not in str(caught.value)


def test_sail_gets_a_windows_drive_with_its_colon(monkeypatch):
    monkeypatch.setattr(bridge, "is_sail", lambda spark: True)
    location = SimpleNamespace(scheme="", on_databricks_mount=False, path="C:/my data/a:b.parquet")
    assert bridge.address(None, location) == "file:///C:/my%20data/a%3Ab.parquet"
