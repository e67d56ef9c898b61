"""Arrow's client for each store, set up from the variables that the store's own tools read."""

from __future__ import annotations

import os
from collections.abc import Callable
from datetime import timedelta
from typing import NamedTuple
from urllib.parse import urlsplit

from pyarrow import fs

from dem_spark.errors import DemError
from dem_spark.files import azure


class Client(NamedTuple):
    make: Callable[[], fs.FileSystem]  # which may already use the network
    bucket: str = ""  # the prefix of its paths
    endpoint: str | None = None  # host and port, if not the service's own
    make_paged: Callable[[], fs.FileSystem] | None = None  # one that lists in small pages


class Service(NamedTuple):
    name: str
    client: Callable[[str, str], Client]  # from an address's scheme and authority
    login: str  # what to check when it refuses
    network: str  # and when it does not answer
    bucket: str | None = "bucket"  # None if it has real folders


def variables() -> tuple[tuple[str, str], ...]:
    """All that a client depends on, so that a change in a notebook takes effect."""
    starts = ("AWS_", "AZURE_", "GOOGLE_", "STORAGE_EMULATOR_")
    return tuple(sorted(item for item in os.environ.copy().items() if item[0].startswith(starts)))


def _endpoint(usual_scheme: str, *names: str) -> tuple[str, str, str] | None:
    """The scheme, host and path in the first of these variables that is set."""
    for name in names:
        if text := os.getenv(name, "").strip():
            url = urlsplit(text if "://" in text else f"{usual_scheme}://{text}")
            if url.scheme not in ("http", "https") or not url.netloc or "@" in text:
                raise DemError(f"{name} is not an address such as http://127.0.0.1:9000. Mend it.")
            return url.scheme, url.netloc, url.path.rstrip("/")
    return None


def _s3(scheme: str, bucket: str) -> Client:
    endpoint = _endpoint("https", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
    if not endpoint:  # from_uri finds the bucket's own region
        return Client(lambda: fs.FileSystem.from_uri(f"s3://{bucket}")[0], bucket)
    protocol, host, path = endpoint
    region = os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION") or "us-east-1"
    options = {"scheme": protocol, "endpoint_override": host + path, "region": region}
    return Client(lambda: fs.S3FileSystem(**options), bucket, host)


def _google(scheme: str, bucket: str) -> Client:
    options: dict[str, object] = {"retry_time_limit": timedelta(seconds=2)}  # else 15 minutes
    host = None
    if endpoint := _endpoint("http", "STORAGE_EMULATOR_HOST"):
        protocol, host, _ = endpoint
        options |= {"anonymous": True, "scheme": protocol, "endpoint_override": host}
    return Client(lambda: fs.GcsFileSystem(**options), bucket, host)


def _azure(scheme: str, authority: str) -> Client:
    container, options = azure.options(authority)
    host = options.get("blob_storage_authority", ".")
    return Client(
        lambda: fs.AzureFileSystem(**options),
        container,
        None if host[0] == "." else host,
        lambda: fs.AzureFileSystem(**azure.paged(options)),
    )


def _hadoop(scheme: str, authority: str) -> Client:
    """Port 0 leaves the port to Hadoop's configuration, which a name service needs."""
    user, _, place = authority.rpartition("@")
    host, _, port = place.partition(":")
    name = f"{scheme}://{host}" if host else "default"
    return Client(lambda: fs.HadoopFileSystem(name, int(port or 0), user=user or None))


S3 = Service(
    "S3",
    _s3,
    "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, AWS_PROFILE or the machine's role, and "
    "that they may list, read and write there.",
    "Check the network, AWS_ENDPOINT_URL and AWS_REGION.",
)
GOOGLE = Service(
    "Google Cloud Storage",
    _google,
    "Check GOOGLE_APPLICATION_CREDENTIALS or the machine's service account, and that it may list, "
    "read and write there.",
    "Check the network and STORAGE_EMULATOR_HOST.",
)
AZURE = Service(
    "Azure Storage",
    _azure,
    "Check AZURE_STORAGE_CONNECTION_STRING, AZURE_STORAGE_KEY, AZURE_STORAGE_SAS_TOKEN or the "
    "machine's identity, and that it may list, read and write there.",
    "Check the network, the account's name, and any endpoint in AZURE_STORAGE_CONNECTION_STRING.",
    "container",
)
HDFS = Service(
    "HDFS",
    _hadoop,
    "Check the path's permissions, and HADOOP_USER_NAME or your Kerberos ticket.",
    "Check the name node, and that the driver has libhdfs (ARROW_LIBHDFS_DIR) and Hadoop's "
    "CLASSPATH.",
    None,
)
SERVICES = {
    "s3": S3,
    "s3a": S3,
    "gs": GOOGLE,
    "abfs": AZURE,
    "abfss": AZURE,
    "hdfs": HDFS,
    "viewfs": HDFS,
}
