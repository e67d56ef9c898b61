"""The name of a table in a catalog, such as main.registry.patients."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from dem_spark.study import parsers
from dem_spark.study.words import backticked

_LONGEST_STEM = 100
_PART = r"\s*(`(?:[^`]|``)+`|[^.`\s]+)\s*"


@dataclass(frozen=True)
class TableName:
    parts: tuple[str, ...]  # the catalog and the schema, as far as they are given, and the table

    @classmethod
    def read(cls, text: str) -> TableName:
        """As SQL spells it: a part that holds a dot or a blank stands in backticks."""
        if not re.fullmatch(rf"{_PART}(?:\.{_PART})*", text):
            raise ValueError(f"must be a name such as catalog.schema.table, not '{text}'")
        parts = re.findall(_PART, text)
        return cls(tuple(p[1:-1].replace("``", "`") if p[0] == "`" else p for p in parts))

    @property
    def schema(self) -> TableName | None:
        """None if the name leaves it to the session."""
        return TableName(self.parts[:-1]) if self.parts[1:] else None

    @property
    def sql(self) -> str:
        return ".".join(map(backticked, self.parts))

    def __str__(self) -> str:
        plain = re.compile(r"\w+", re.ASCII)
        return ".".join(part if plain.fullmatch(part) else backticked(part) for part in self.parts)


def read_prefix(value: Any) -> str:
    """The start of published tables' names. Hive takes the fewest names, so its rules hold."""
    text = parsers.name(value)
    example = "such as main.studies.valve, which gives main.studies.valve_effects"
    try:
        name = TableName.read(text)
    except ValueError:
        raise ValueError(f"must be the start of tables' names, {example}; not '{text}'") from None
    if not re.fullmatch(r"\w+", name.parts[-1], re.ASCII) or "${" in text:
        raise ValueError(
            f"must end in letters from a to z, digits and _, and hold no ${{...}}, {example}; "
            f"not '{text}'"
        )
    if len(name.parts[-1]) > _LONGEST_STEM:
        raise ValueError(f"takes at most {_LONGEST_STEM} characters after its last dot")
    return str(name)
