"""The flag --where: one condition, or named criteria in braces, with which no condition starts."""

from __future__ import annotations

import contextlib
from typing import Any

from dem_spark.errors import DemError
from dem_spark.study.yaml_text import parse_yaml

_EXAMPLE = "--where '{Adults: age >= 18}'"


def where_value(typed: list[str]) -> str | dict[str, Any]:
    """The setting, from each use of the flag. A condition may name patients, so none is quoted."""
    texts = list(dict.fromkeys(typed))
    if not all(text.lstrip().startswith("{") for text in texts):
        if len(texts) > 1:
            raise DemError(
                "--where takes one condition, but is given several. Join them in one: "
                f'--where "(FIRST) AND (SECOND)", or with OR. Or give each a name: {_EXAMPLE}.'
            )
        return texts[0]
    criteria: dict[str, Any] = {}
    for text in texts:
        for name, condition in _criteria(text.strip()).items():
            if criteria.setdefault(name, condition) != condition:
                raise DemError(f"--where has two criteria called '{name}'. Give each its own name.")
    return criteria


def _criteria(text: str) -> dict[str, Any]:
    """A map as YAML writes it, or else one criterion, whose commas and backticks need no quotes."""
    with contextlib.suppress(DemError):
        parsed = parse_yaml(text, "--where")
        if isinstance(parsed, dict) and parsed and None not in parsed.values():
            return parsed
    name, colon, condition = text[1:-1].partition(":")
    if not (colon and text.endswith("}")):
        raise DemError(f"--where takes a named criterion as {{NAME: CONDITION}}, as in {_EXAMPLE}.")
    return {name.strip(): condition.strip()}
