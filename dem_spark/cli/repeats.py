"""A flag that is given twice. All that was typed counts, or the command stops."""

from __future__ import annotations

import argparse
import json
import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from dem_spark.errors import DemError
from dem_spark.settings.catalog import SETTINGS
from dem_spark.settings.tolerances import tolerances
from dem_spark.study import parsers
from dem_spark.study.words import enumerated, name_key, number_text

# The attribute of the namespace that has, for each flag, its destination and every value.
_TYPED = "_typed"


def _note(action: argparse.Action, namespace: argparse.Namespace) -> None:
    typed = vars(namespace).setdefault(_TYPED, {})
    for flag in action.option_strings[:1]:
        typed.setdefault((flag, action.dest), []).append(getattr(namespace, action.dest))


class Single(argparse.Action):
    """A flag that takes one value."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        setattr(namespace, self.dest, value)
        _note(self, namespace)


class Switch(argparse.BooleanOptionalAction):
    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        super().__call__(parser, namespace, value, flag)
        _note(self, namespace)


def conflicts(parsed: argparse.Namespace) -> list[str]:
    """A problem for each single flag or switch with several values. It clears their notes."""
    problems, column = [], getattr(parsed, "treatment", None) or getattr(parsed, "case", None)
    for (flag, key), typed in vars(parsed).pop(_TYPED, {}).items():
        values = _different(typed, SETTINGS[key].read if key in SETTINGS else str)
        if len(values) > 1:
            problems.append(_conflict(flag, values, column))
    return problems


def _different(values: Sequence[Any], read: Callable[[Any], Any]) -> list[Any]:
    """One for each meaning, so 0.05 and .05 are the same."""
    by_meaning: dict[str, Any] = {}
    for value in values:
        try:
            by_meaning.setdefault(repr(read(value)), value)
        except ValueError:
            by_meaning.setdefault(repr([value]), value)
    return list(by_meaning.values())


def _conflict(flag: str, values: list[Any], treatment: str | None) -> str:
    if isinstance(values[0], bool):
        return f"Both {flag} and --no-{flag[2:]} are given. Keep one."
    said = f"{flag} takes one value, but is given {enumerated([f'{v!r}' for v in values])}."
    if flag == "--config":
        return f"{said} Keep one, and give the other's settings in that file or as flags."
    if flag not in ("--treated", "--control"):
        return f"{said} Keep one, such as {flag} {values[-1]!r}."
    column, name = treatment or "COLUMN", flag[2:].capitalize()
    groups = f"{column}={name}:{','.join(values)}"
    if re.search(r"[,;=()\[\]{}]", "".join([column, *values])):  # The short form would split it.
        groups = json.dumps({column: {name: values}}, ensure_ascii=False)
    return (
        f"{said} To pool them, type --groups {shlex.quote(groups)} {flag} {name}. To compare them "
        "one by one, run once with each."
    )


def by_column(key: str, entries: list[dict[str, Any]]) -> dict[str, Any]:
    """The entries of a flag such as --bins or --labels as one map."""
    typed: dict[str, list[Any]] = {}
    spellings: dict[str, str] = {}
    for entry in entries:
        for column, value in entry.items():
            # Only `labels` finds a column whatever its case.
            name = spellings.setdefault(name_key(column), column) if key == "labels" else column
            typed.setdefault(name, []).append(value)
    join = {
        "bins": _one_binning,
        "within": _one_tolerance,
        "groups": _all_groups,
        "labels": _all_labels,
        "reference": _one_reference,
    }[key]
    return {
        column: values[0] if len(values) == 1 else join(column, values)
        for column, values in typed.items()
    }


def _one_binning(column: str, values: list[Any]) -> Any:
    """The second may be meant to add to the first or to replace it, so neither is assumed."""
    if len(_different(values, lambda value: parsers.bins({column: value}))) == 1:
        return values[0]
    try:
        cuts = sorted({parsers.number(cut) for value in values for cut in parsers.items(value)})
    except ValueError:
        raise DemError(f"--bins gives '{column}' different bins. Keep one of them.") from None
    together = f"{column}={','.join(map(number_text, cuts))}"
    raise DemError(
        f"--bins gives '{column}' different bins. Keep one of them, or give all cut points at "
        f"once: --bins {together!r}."
    )


def _one_tolerance(column: str, values: list[Any]) -> Any:
    if len(_different(values, lambda value: tolerances({column: value}))) > 1:
        raise DemError(f"--within gives '{column}' different tolerances. Keep one of them.")
    return values[0]


def _one_reference(column: str, values: list[Any]) -> Any:
    raise DemError(f"--reference gives '{column}' different levels. Keep one of them.")


def _all_groups(column: str, values: list[Any]) -> Any:
    groups: dict[str, list[Any]] = {}
    for value in values:
        if not isinstance(value, dict):
            return value  # for the setting's reader to refuse
        for label, members in value.items():
            known = groups.setdefault(label, [])
            listed = members if isinstance(members, list) else [members]
            known += [member for member in listed if member not in known]
    return groups


def _all_labels(column: str, values: list[Any]) -> dict[str, Any]:
    return _united(column, [v if isinstance(v, dict) else {"label": v} for v in values])


def _united(column: str, maps: list[dict[str, Any]]) -> dict[str, Any]:
    united = {}
    for key, values in _by_key(maps):
        if all(isinstance(value, dict) for value in values):
            united[key] = _united(column, values)
        elif other := [value for value in values if value != values[0]]:
            what = f"'{column}'" if key in ("label", "values") else f"the value {key} of '{column}'"
            raise DemError(f"--labels calls {what} both {values[0]!r} and {other[0]!r}. Keep one.")
        else:
            united[key] = values[0]
    return united


def _by_key(maps: list[dict[str, Any]]) -> Iterator[tuple[str, list[Any]]]:
    for key in dict.fromkeys(key for one in maps for key in one):
        yield key, [one[key] for one in maps if key in one]
