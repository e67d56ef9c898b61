"""Which Arrow file system serves an address. Credentials come from the environment."""

from __future__ import annotations

import os
from functools import lru_cache

from pyarrow import fs

from dem_spark.errors import DemError

SCHEMES = ("s3", "s3a", "gs", "abfs", "abfss", "hdfs", "viewfs")


def connect(scheme: str, authority: str) -> tuple[fs.FileSystem, str]:
    """The file system, and the prefix of its paths: the bucket or container."""
    try:
        if scheme in ("s3", "s3a"):
            endpoint = os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL")
            region = os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION")
            return _s3(authority, endpoint, region), authority
        if scheme == "gs":
            return _from_uri(f"gs://{authority}"), authority
        if scheme in ("abfs", "abfss"):
            return _from_uri(f"{scheme}://{authority}/"), authority.partition("@")[0]
        return _from_uri(f"{scheme}://{authority or 'default'}/"), ""
    except (OSError, ValueError, NotImplementedError) as error:
        raise DemError(
            f"Python cannot reach {scheme}://{authority}: {error}. Give the driver its "
            "credentials and a recent pyarrow (hdfs:// also needs libhdfs), or use a path that "
            "it can open, such as a Databricks Volume."
        ) from None


@lru_cache
def _s3(bucket: str, endpoint: str | None, region: str | None) -> fs.FileSystem:
    if not endpoint:
        return _from_uri(f"s3://{bucket}")  # which finds the bucket's own region
    scheme, _, host = endpoint.rpartition("://")
    return fs.S3FileSystem(
        endpoint_override=host.rstrip("/"), scheme=scheme or "https", region=region or "us-east-1"
    )


@lru_cache
def _from_uri(uri: str) -> fs.FileSystem:
    return fs.FileSystem.from_uri(uri)[0]
