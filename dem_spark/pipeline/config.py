"""Read a study's YAML file. Every value stays text, so that Yes, No and 007 mean what was typed."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import yaml

from dem_spark.errors import DemError
from dem_spark.files.encodings import marked_encoding, unmarked_encoding
from dem_spark.files.globs import expand
from dem_spark.files.location import Location
from dem_spark.study import limits, parsers
from dem_spark.study.words import tidy


def with_config(config: Any, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The file's settings, each replaced by the override of the same name."""
    if config is None:
        return dict(overrides)
    location = _find(os.fspath(config))
    settings = parse_yaml(_read(location), str(location))
    if not isinstance(settings, dict) or not settings:
        raise DemError(f"{location} holds no settings. Write one `name: value` on each line.")
    settings = {key.lower().replace("-", "_"): value for key, value in settings.items()}
    if isinstance(settings.get("input"), (str, list)):
        named = settings["input"]
        settings["input"] = [
            _beside(location, path) for path in ([named] if isinstance(named, str) else named)
        ]
    if overrides.get("input") or overrides.get("table"):
        settings.pop("input", None)
        settings.pop("table", None)
    _forget_replaced_covariates(settings, overrides)
    return {**settings, **overrides}


def parse_yaml(text: str, origin: str) -> Any:
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
        return None if root is None else _Builder(origin).build(root, 0)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise DemError(
            f"{origin}{line} is not valid YAML: {error.problem}. Indent with spaces, not tabs, "
            "and put a value that holds punctuation in quotes."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise DemError(f"{origin} is not YAML text. Save it as plain UTF-8.") from None


class _Builder:
    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.built = 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        self.built += 1
        if self.built > limits.CONFIG_VALUES or depth > 10:
            raise DemError(
                f"{self.origin} is nested too deeply or holds over {limits.CONFIG_VALUES:,} "
                "values. Is it a study's settings file?"
            )
        if isinstance(node, yaml.ScalarNode):
            if node.style:
                return node.value
            unset = not node.value or (depth == 1 and node.value in ("~", "null"))
            return None if unset else tidy(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        mapping: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = self.build(key_node, depth + 2)
            place = f"{self.origin}, line {key_node.start_mark.line + 1}"
            if not isinstance(key, str):
                raise DemError(f"{place}: a name must stand before the colon.")
            if key in mapping:
                raise DemError(f"{place} sets '{key}' a second time. Keep one of the two.")
            mapping[key] = self.build(value_node, depth + 1)
        return mapping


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
    # spark-submit --files puts a file in the working directory on YARN, and elsewhere in a
    # folder that only a running Spark knows.
    if "PYSPARK_GATEWAY_PORT" in os.environ and os.path.basename(path) == path:
        from pyspark import SparkFiles

        from dem_spark.engine.session import submitted_session

        submitted_session()
        shipped = Location.of(SparkFiles.get(path))
        if shipped.is_file():
            return shipped
    raise DemError(f"The config file {location} does not exist. Check the path in `config`.")


def _beside(config: Location, path: Any) -> Any:
    """A relative input is looked for in the working directory, then beside the file."""
    if not isinstance(path, str) or "://" in path or os.path.isabs(path) or expand(path):
        return path
    nearby = str(config.parent / path)
    return nearby if expand(nearby) else path


def _forget_replaced_covariates(settings: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Overriding `covariates` also retires the file's bins and groups for those that went."""
    try:
        before = parsers.names(settings.get("covariates") or ())
        after = parsers.names(overrides.get("covariates") or before)
        after += parsers.names(overrides.get("by") or settings.get("by") or ())
    except ValueError:
        return  # parse_study reports it
    for key in ("bins", "groups"):
        if isinstance(settings.get(key), dict):
            settings[key] = {
                column: value
                for column, value in settings[key].items()
                if column in after or column not in before
            }
