"""The setting `where`: one condition, or named criteria that are applied in order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from dem_spark.study import limits, parsers
from dem_spark.study.words import name_key


class Criterion(NamedTuple):
    condition: str
    name: str | None = None  # A plain condition has none.


@dataclass(frozen=True)
class Where:
    """With no criteria, it chooses every row."""

    criteria: tuple[Criterion, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.criteria)

    @property
    def named(self) -> dict[str, str]:
        """The condition of each name, in order. It is empty for a plain condition."""
        return {name: condition for condition, name in self.criteria if name}

    @property
    def text(self) -> str | None:
        """All of it on one line, by which a merge tells two cohorts apart."""
        lines = [" ".join(criterion.condition.split()) for criterion in self.criteria]
        return " AND ".join(f"({line})" if lines[1:] else line for line in lines) or None

    def setting(self) -> Any:
        return self.named or next((criterion.condition for criterion in self.criteria), None)


def about(name: str | None, message: str) -> str:
    """A message about `where`, with the name of the criterion that it concerns."""
    return f"Criterion '{name}': {message}" if name else message


def read_where(value: Any) -> Where:
    if isinstance(value, (list, tuple)):
        raise ValueError(
            "must be a single value, or a map of named criteria such as {Adults: age >= 18}; in "
            "YAML, write those with no dash before them"
        )
    if not isinstance(value, Mapping):
        return Where((Criterion(parsers.name(value)),))
    if not 0 < len(value) <= limits.CRITERIA:
        raise ValueError(
            f"takes 1 to {limits.CRITERIA} named criteria, such as {{Adults: age >= 18}}"
        )
    if any(condition is None for condition in value.values()):
        # The name is not quoted, since it may be the rest of a list of patients.
        raise ValueError(
            "has a name with no condition. In YAML's brackets a comma starts the next criterion, "
            "so put a condition that holds one in double quotes, or give each a line of its own"
        )
    criteria = tuple(_criterion(name, condition) for name, condition in value.items())
    if len({name_key(str(criterion.name)) for criterion in criteria}) < len(criteria):
        raise ValueError("has two criteria of one name; give each its own")
    return Where(criteria)


def _criterion(key: Any, condition: Any) -> Criterion:
    try:
        name = parsers.name(key)
    except ValueError as problem:
        raise ValueError(f"has a criterion whose name {problem}") from None
    try:
        return Criterion(parsers.name(condition), name)
    except ValueError:
        raise ValueError(f"needs one condition for '{name}', such as age >= 18") from None
