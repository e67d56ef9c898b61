"""The kinds of outcome. A new one is an `Outcome` in a file beside this, and is listed here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from dem_spark.outcomes.base import Outcome
from dem_spark.outcomes.binary import BinaryOutcome
from dem_spark.outcomes.categorical import CategoricalOutcome
from dem_spark.outcomes.continuous import ContinuousOutcome
from dem_spark.outcomes.rate import RateOutcome
from dem_spark.outcomes.time.dated import DatedOutcome
from dem_spark.outcomes.time.outcome import TimeOutcome
from dem_spark.study import parsers
from dem_spark.study.words import enumerated

# The first that takes a declaration has it.
KINDS: tuple[type[Outcome], ...] = (
    BinaryOutcome,
    CategoricalOutcome,
    ContinuousOutcome,
    RateOutcome,
    DatedOutcome,
    TimeOutcome,
)


def read_outcomes(value: Any, follow_up: Mapping[str, Any] | None = None) -> tuple[Outcome, ...]:
    """The setting `outcomes`, with the defaults of the setting `follow_up`."""
    parse = partial(_parsed, follow_up=follow_up or {})
    return read_declarations(value, parse, "{death: binary}")


def read_declarations(
    value: Any, parse: Callable[[Any], Outcome], example: str
) -> tuple[Outcome, ...]:
    """A list or a map of columns with their kinds, where a bare name is binary."""
    declared: list[tuple[str, Outcome]] = []
    for entry in [value] if isinstance(value, Mapping) else parsers.items(value):
        kinds = entry if isinstance(entry, Mapping) else {parsers.name(entry): "binary"}
        declared += parsers.per_column(kinds, parse, example).items()
    parsers.names([name for name, _ in declared])
    return tuple(replace(o, name=name, position=i) for i, (name, o) in enumerate(declared))


def _parsed(value: Any, follow_up: Mapping[str, Any]) -> Outcome:
    for kind in KINDS:
        if outcome := kind.parse(kind.with_defaults(value, follow_up)):
            return outcome
    forms = [form for kind in KINDS for form in kind.forms]
    raise ValueError(
        f"takes {enumerated(sorted(forms, key=lambda form: not form.isalpha()), 'or')}"
    )
