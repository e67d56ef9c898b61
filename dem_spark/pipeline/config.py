"""Find and read a study's YAML file, and lay flags or arguments over it."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping
from typing import Any

from dem_spark.engine.session import shipped_file
from dem_spark.errors import DemError
from dem_spark.files.encodings import marked_encoding, unmarked_encoding
from dem_spark.files.globs import expand
from dem_spark.files.location import Location
from dem_spark.study import limits, parsers
from dem_spark.study.table_names import TableName
from dem_spark.study.yaml_text import parse_yaml


def with_config(
    config: Any, overrides: Mapping[str, Any], has_patients: bool = False
) -> dict[str, Any]:
    """The file's settings, each replaced by the override of the same name.

    `has_patients` says that there is a DataFrame, which replaces the file's input as a flag would.
    """
    if config is None:
        return dict(overrides)
    location = _find(os.fspath(config))
    settings = parse_yaml(_read(location), str(location))
    if not isinstance(settings, dict) or not settings:
        raise DemError(f"{location} holds no settings. Write one `name: value` on each line.")
    settings = _by_name(settings, location)
    if isinstance(settings.get("input"), (str, list)):
        named = settings["input"]
        settings["input"] = [
            _beside(location, path) for path in ([named] if isinstance(named, str) else named)
        ]
    if has_patients or overrides.get("input") or overrides.get("table"):
        if _patients(settings) not in (set(), _patients(overrides)):
            settings.pop("input_version", None)  # It is a version of the table that is replaced.
        settings.pop("input", None)
        settings.pop("table", None)
    _forget_replaced_covariates(settings, overrides)
    return {**settings, **overrides}


def _patients(settings: Mapping[str, Any]) -> set[str | TableName]:
    """What `input` and `table` name, however it is spelt."""
    named: set[str | TableName] = set()
    with contextlib.suppress(ValueError, DemError):  # parse_study and the listing report it
        named.update(Location.of(path).place for path in parsers.paths(settings.get("input") or ()))
        if settings.get("table"):
            named.add(TableName.read(parsers.name(settings["table"]).lower()))
    return named


def _by_name(settings: dict[str, Any], location: Location) -> dict[str, Any]:
    """min_pairs may also be spelt Min-Pairs."""
    keys: dict[str, str] = {}
    for key in settings:
        first = keys.setdefault(key.lower().replace("-", "_"), key)
        if settings[first] != settings[key]:
            raise DemError(f"{location} sets both '{first}' and '{key}'. Keep one of the two.")
    return {name: settings[key] for name, key in keys.items()}


def _read(location: Location) -> str:
    with location.open() as stream:
        data = stream.read(limits.CONFIG_BYTES + 1)
    if len(data) > limits.CONFIG_BYTES:
        raise DemError(f"{location} is over 1 MB, the limit for `config`. Is it the right file?")
    try:
        encoding = marked_encoding(data) or unmarked_encoding([data], location)
        return data.decode(encoding).removeprefix("\ufeff").replace("\xa0", " ")
    except (DemError, UnicodeError):
        raise DemError(
            f"{location} is neither UTF-8 nor Windows-1252 throughout. Save it as UTF-8."
        ) from None


def _find(path: str) -> Location:
    location = Location.of(path)
    if location.is_file():
        return location
    shipped = shipped_file(path) if os.path.basename(path) == path else None
    if shipped and Location.of(shipped).is_file():
        return Location.of(shipped)
    raise DemError(f"The config file {location} does not exist. Check the path in `config`.")


def _beside(config: Location, path: Any) -> Any:
    """A relative input is looked for in the working directory, then beside the file."""
    if not isinstance(path, str) or "://" in path or os.path.isabs(path) or expand(path):
        return path
    nearby = str(config.parent / path)
    return nearby if expand(nearby) else path


def _forget_replaced_covariates(settings: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """An override that drops a column also retires the file's bins and groups for it."""
    try:
        before = parsers.names(settings.get("covariates") or ())
        after = parsers.names(overrides.get("covariates") or before)
        after += parsers.names(overrides.get("by") or settings.get("by") or ())
        role = "case" if settings.get("case") else "treatment"
        before += parsers.names([settings[role]] if settings.get(role) else ())
        before += parsers.names(settings.get("describe") or ())
        after += parsers.names(overrides.get("describe", settings.get("describe")) or ())
        treatment = overrides.get(role) or settings.get(role)
        after += parsers.names([treatment] if treatment else ())
    except ValueError:
        return  # parse_study reports it
    for key in ("bins", "within", "groups"):
        if isinstance(settings.get(key), dict):
            settings[key] = {
                column: value
                for column, value in settings[key].items()
                if column in after or column not in before
            }
