"""The name of a table in a catalog, such as main.registry.patients."""

from __future__ import annotations

import re
from dataclasses import dataclass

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
    def sql(self) -> str:
        return ".".join(map(_quoted, self.parts))

    def __str__(self) -> str:
        plain = re.compile(r"\w+", re.ASCII)
        return ".".join(part if plain.fullmatch(part) else _quoted(part) for part in self.parts)


def _quoted(part: str) -> str:
    return "`" + part.replace("`", "``") + "`"
