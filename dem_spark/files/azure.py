"""The account, endpoint and login for an abfss:// address. Arrow reads none of these variables."""

from __future__ import annotations

import os
import re
from urllib.parse import urlsplit

from dem_spark.errors import DemError

_CONNECTION = "AZURE_STORAGE_CONNECTION_STRING"
# Arrow's client ends the whole process on a malformed key or port.
_KEY = re.compile(r"([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")
_ENDPOINT = re.compile(r"https?://([\w.-]+|\[[\da-f:]+\])(?::(\d{1,5}))?(/[\w./-]*)?", re.ASCII)
_HOST = re.compile(r"[\w.-]*", re.ASCII)
# Two digits, because two lengths in a row fail and Azurite states 5000 by default.
_PAGE_SIZE = "maxresults=99"
# What UseDevelopmentStorage=true stands for. The key is public, and opens only the emulator.
_DEVELOPMENT = {
    "accountname": "devstoreaccount1",
    "accountkey": "Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/"
    "K1SZFPTOtr/KBHBeksoGMGw==",
    "blobendpoint": "http://127.0.0.1:10000/devstoreaccount1",
}
# The names of the Azure CLI, then those of adlfs.
_VARIABLES = {
    "accountname": ("AZURE_STORAGE_ACCOUNT", "AZURE_STORAGE_ACCOUNT_NAME"),
    "accountkey": ("AZURE_STORAGE_KEY", "AZURE_STORAGE_ACCOUNT_KEY"),
    "sharedaccesssignature": ("AZURE_STORAGE_SAS_TOKEN",),
    "blobendpoint": ("AZURE_STORAGE_SERVICE_ENDPOINT",),
}


def options(authority: str) -> tuple[str, dict[str, str]]:
    """The container, and the arguments of Arrow's client."""
    container, _, host = authority.partition("@")
    given = _given()
    url = urlsplit(given.get("blobendpoint", ""))
    # An emulator has the account in its path, and the service in its host name.
    emulated = url.path.strip("/")
    in_host, _, domain = url.netloc.partition(".blob.")
    theirs = given.get("accountname") or emulated or (domain and in_host)
    account = host.partition(".")[0] or theirs
    if not account or "." in container or not _HOST.fullmatch(host):
        raise DemError(
            f"abfss://{authority} does not name a container and an account. Write it as "
            "abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/PATH."
        )
    if theirs and theirs != account:
        if url.netloc and not domain:
            raise DemError(
                f"The address names the Azure account {account}, but the endpoint in the "
                f"environment serves {theirs}. Use one account in both."
            )
        given, url, domain = {}, urlsplit(""), ""  # they are meant for another account
    arguments = {"account_name": account, **_login(given)}
    suffix = domain or ".".join(host.split(".")[2:]) or given.get("endpointsuffix")
    for kind in ("blob", "dfs"):
        place = url.netloc if url.netloc and not domain else suffix and f".{kind}.{suffix}"
        if place and place != f".{kind}.core.windows.net":
            arguments[f"{kind}_storage_authority"] = place
        if url.scheme == "http":
            arguments[f"{kind}_storage_scheme"] = "http"
    if url.scheme == "http" and not _login(given):
        raise DemError(
            f"An Azure endpoint without TLS needs an account key or a SAS token. Add it to "
            f"{_CONNECTION}, or set AZURE_STORAGE_KEY."
        )
    return container, arguments


def paged(usual: dict[str, str]) -> dict[str, str]:
    """The arguments of a client whose listings have another length, as each states its page size.

    Arrow has no argument for that size, but passes on a query in the token or in the address.
    """
    if "sas_token" in usual:
        return usual | {"sas_token": f"{usual['sas_token']}&{_PAGE_SIZE}"}
    host = usual.get("blob_storage_authority", ".blob.core.windows.net")
    path = "" if host[0] == "." else usual["account_name"]
    # Arrow appends a path of its own, which becomes the value of a parameter that means nothing.
    return usual | {"blob_storage_authority": f"{host}/{path}?{_PAGE_SIZE}&unused="}


def _given() -> dict[str, str]:
    """In the terms of a connection string, which outranks the single variables."""
    text = os.getenv(_CONNECTION, "").strip()
    if text:
        parts = (part.strip().partition("=") for part in text.split(";"))
        given = {key.lower(): value for key, _, value in parts if value}
        if given.get("usedevelopmentstorage", "").lower() == "true":
            return _DEVELOPMENT
        if not given.keys() & {"accountname", "blobendpoint"}:
            raise DemError(
                f"{_CONNECTION} has neither AccountName nor BlobEndpoint. Set it whole, in quotes: "
                "a shell cuts it at the first semicolon."
            )
    else:
        values = ((key, os.getenv(name)) for key, ways in _VARIABLES.items() for name in ways[::-1])
        given = {key: value.strip() for key, value in values if value}
    endpoint = _ENDPOINT.fullmatch(given.get("blobendpoint", "https://none"))
    names = given.get("accountname", "") + given.get("endpointsuffix", "")
    if not endpoint or int(endpoint[2] or 0) > 65535 or not _HOST.fullmatch(names):
        raise DemError(
            "The Azure account or endpoint in the environment does not make an address such as "
            "https://ACCOUNT.blob.core.windows.net. Mend it."
        )
    return given


def _login(given: dict[str, str]) -> dict[str, str]:
    """With neither, Arrow tries Azure's default credentials."""
    if "accountkey" in given:
        if not _KEY.fullmatch(given["accountkey"]):
            raise DemError(
                "The Azure account key in the environment is cut short or holds stray characters. "
                f"Copy it again into AZURE_STORAGE_KEY or {_CONNECTION}."
            )
        return {"account_key": given["accountkey"]}
    token = given.get("sharedaccesssignature")
    return {"sas_token": "?" + token.lstrip("?")} if token else {}
