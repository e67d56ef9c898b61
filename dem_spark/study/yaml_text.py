"""Settings as YAML. Every value stays text, so that Yes, No and 007 mean what was typed."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import yaml

from dem_spark.errors import DemError
from dem_spark.study import limits
from dem_spark.study.words import tidy


class InlineList(list[Any]):
    """A list in brackets. `typed` tells [1,825] from [1, 825]."""

    typed = ""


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
            items = [self.build(item, depth + 1) for item in node.value]
            is_inline = node.flow_style and items and all(isinstance(i, str) for i in items)
            return _inline(items, node.value) if is_inline else items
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


def _inline(items: list[str], nodes: list[yaml.ScalarNode]) -> InlineList:
    inline = InlineList(items)
    commas = (
        "," if not after.style and after.start_mark.index == before.end_mark.index + 1 else ", "
        for before, after in pairwise(nodes)
    )
    inline.typed = items[0] + "".join(map(str.__add__, commas, items[1:]))
    return inline


def as_typed(setting: Any) -> str:
    """A setting as a YAML file has it, for a message."""
    if isinstance(setting, dict):
        return "{" + ", ".join(f"{key}: {as_typed(value)}" for key, value in setting.items()) + "}"
    if isinstance(setting, (list, tuple)):
        return f"[{', '.join(map(as_typed, setting))}]"
    if isinstance(setting, bool):
        return str(setting).lower()
    return "null" if setting is None else str(setting)


def differing(one: Any, other: Any) -> tuple[Any, Any]:
    """Two settings, without the keys in which they agree."""
    if not (isinstance(one, dict) and isinstance(other, dict)) or one == other:
        return one, other
    keys = [key for key in {**one, **other} if one.get(key) != other.get(key)]
    firsts, seconds = zip(*(differing(one.get(key), other.get(key)) for key in keys), strict=True)
    return dict(zip(keys, firsts, strict=True)), dict(zip(keys, seconds, strict=True))
