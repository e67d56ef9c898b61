"""The four stores, each with a client that shares no code with ours. All listen on loopback."""

import base64
import contextlib
import datetime
import json
import os
import socket
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path
from urllib.parse import quote

from tests.conftest import needs, needs_program
from tests.processes.running import wait_for

# Any of these could lead a client to a real service, or to a machine's own credentials.
FOREIGN = ("AWS_", "AZURE_", "GOOGLE_", "STORAGE_EMULATOR_", "CLOUD_STORAGE_")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def serving(command, port, **variables):
    environment = {key: v for key, v in os.environ.items() if not key.startswith(FOREIGN)}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            list(map(str, command)), env=environment | variables, cwd=folder, **quiet
        ) as process,
    ):
        try:
            wait_for(lambda: listens(port), process)
            yield
        finally:
            process.kill()


class Disk:
    name, port = "disk", None

    @contextlib.contextmanager
    def running(self):
        with tempfile.TemporaryDirectory() as folder:
            self._root = Path(folder).resolve()
            yield self

    def environment(self, port=None):
        return {}

    def address(self, bucket):
        return str(self._root / bucket)

    def create(self, bucket):
        (self._root / bucket).mkdir()

    def put(self, bucket, key, data):
        (self._root / bucket / key).parent.mkdir(parents=True, exist_ok=True)
        (self._root / bucket / key).write_bytes(data)

    def get(self, bucket, key):
        return (self._root / bucket / key).read_bytes()

    def delete(self, bucket, key):
        (self._root / bucket / key).unlink()

    def names(self, bucket):
        root = self._root / bucket
        return {file.relative_to(root).as_posix() for file in root.rglob("*") if file.is_file()}


class Moto:
    name = "s3"

    @contextlib.contextmanager
    def running(self, **variables):
        needs("moto.server")
        self.port = free_port()
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", self.port]
        with serving(command, self.port, AWS_EC2_METADATA_DISABLED="true", **variables):
            session = needs("botocore.session").get_session()
            self._client = session.create_client(
                "s3",
                "us-east-1",
                endpoint_url=f"http://127.0.0.1:{self.port}",
                aws_access_key_id="tests",
                aws_secret_access_key="tests",
            )
            yield self

    def environment(self, port=None):
        return {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port or self.port}",
            "AWS_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "AKIAFORTHETESTSALONE",
            "AWS_SECRET_ACCESS_KEY": "a-secret-of-the-tests",
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def address(self, bucket):
        return f"s3://{bucket}"

    def create(self, bucket):
        self._client.create_bucket(Bucket=bucket)

    def put(self, bucket, key, data, **options):
        self._client.put_object(Bucket=bucket, Key=key, Body=data, **options)

    def get(self, bucket, key):
        return self._client.get_object(Bucket=bucket, Key=key)["Body"].read()

    def delete(self, bucket, key):
        self._client.delete_object(Bucket=bucket, Key=key)

    def names(self, bucket):
        pages = self._client.get_paginator("list_objects_v2").paginate(Bucket=bucket)
        return {item["Key"] for page in pages for item in page.get("Contents", [])}


class GoogleEmulator:
    name = "gs"

    @contextlib.contextmanager
    def running(self):
        needs("gcp_storage_emulator")
        self.port = free_port()
        command = [sys.executable, "-m", "gcp_storage_emulator", "start", "--in-memory", "--quiet"]
        with serving([*command, "--host=127.0.0.1", f"--port={self.port}"], self.port):
            yield self

    def environment(self, port=None):
        return {"STORAGE_EMULATOR_HOST": f"http://127.0.0.1:{port or self.port}"}

    def address(self, bucket):
        return f"gs://{bucket}"

    def _ask(self, method, path, data=None, kind="application/octet-stream"):
        url = f"http://127.0.0.1:{self.port}/{path}"
        request = urllib.request.Request(url, data, {"Content-Type": kind}, method=method)
        with urllib.request.urlopen(request) as answer:
            return answer.read()

    def create(self, bucket):
        self._ask("POST", "storage/v1/b", json.dumps({"name": bucket}).encode(), "application/json")

    def put(self, bucket, key, data):
        self._ask(
            "POST", f"upload/storage/v1/b/{bucket}/o?uploadType=media&name={quote(key)}", data
        )

    def get(self, bucket, key):
        return self._ask("GET", f"download/storage/v1/b/{bucket}/o/{quote(key, '')}")

    def delete(self, bucket, key):
        self._ask("DELETE", f"storage/v1/b/{bucket}/o/{quote(key, '')}")

    def names(self, bucket):
        listed = json.loads(self._ask("GET", f"storage/v1/b/{bucket}/o"))
        return {item["name"] for item in listed["items"]}


class Azurite:
    name, account = "abfss", "registry"
    key = base64.b64encode(b"a secret of the tests, for Azurite").decode()

    @contextlib.contextmanager
    def running(self):
        blob = needs("azure.storage.blob")
        program = os.getenv("DEM_TEST_AZURITE", "azurite-blob")
        self.port = free_port()
        command = [needs_program(program, "Azurite is not installed"), "--silent"]
        command += ["--inMemoryPersistence", "--skipApiVersionCheck", "--disableTelemetry"]
        command += ["--blobHost", "127.0.0.1", "--blobPort", self.port]
        variables = {
            "AZURITE_ACCOUNTS": f"{self.account}:{self.key}",
            "NODE_OPTIONS": f'--require "{Path(__file__).with_name("no_idle_continue.js")}"',
        }
        with serving(command, self.port, **variables):
            secret = self.environment()["AZURE_STORAGE_CONNECTION_STRING"]
            self._client = blob.BlobServiceClient.from_connection_string(secret)
            yield self

    def environment(self, port=None):
        endpoint = f"http://127.0.0.1:{port or self.port}/{self.account}"
        return {
            "AZURE_STORAGE_CONNECTION_STRING": "DefaultEndpointsProtocol=http;"
            f"AccountName={self.account};AccountKey={self.key};BlobEndpoint={endpoint};"
        }

    def address(self, bucket):
        return f"abfss://{bucket}@{self.account}.dfs.core.windows.net"

    def create(self, bucket):
        self._client.create_container(bucket)

    def put(self, bucket, key, data):
        self._client.get_blob_client(bucket, key).upload_blob(data, overwrite=True)

    def get(self, bucket, key):
        return self._client.get_blob_client(bucket, key).download_blob().readall()

    def delete(self, bucket, key):
        self._client.get_blob_client(bucket, key).delete_blob()

    def names(self, bucket):
        return set(self._client.get_container_client(bucket).list_blob_names())

    def token(self, bucket, key=key):
        """A SAS token with all rights on the container."""
        tomorrow = datetime.datetime.now(datetime.timezone.utc) + datetime.timedelta(1)
        return needs("azure.storage.blob").generate_container_sas(
            self.account, bucket, key, permission="rwdl", expiry=tomorrow
        )


KINDS = (Disk, Moto, GoogleEmulator, Azurite)


class Started(contextlib.ExitStack):
    """Starts each server when it is first asked for."""

    def __init__(self):
        super().__init__()
        self._running = {}

    def one(self, kind):
        if kind not in self._running:
            self._running[kind] = self.enter_context(kind().running())
        return self._running[kind]
