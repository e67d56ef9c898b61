"""Which columns a study needs, and what for."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.errors import DemError, raise_problems
from dem_spark.reading.where.syntax import parse_all
from dem_spark.study.definition import Study
from dem_spark.study.times import DAYS
from dem_spark.study.values import FILE_COLUMN
from dem_spark.study.words import listing, name_key, positions, suggest


class Role(Enum):
    """How much cleaning a column gets."""

    VERBATIM = "none"
    MEASURE = "must be numbers"
    KEY = "compared, so one value has one spelling"
    FILTER = "one spelling for each value, in a column that only `where` or `describe` reads"
    ID = "whole numbers or trimmed text"
    OTHER = "numbers or trimmed text"


class UnclearValueError(Exception):
    """A value has no one meaning. The caller finds the line on which it stands."""

    def __init__(self, file: int, value: str, problem: str) -> None:
        super().__init__(problem)
        self.file, self.value = file, value


def role(name: str, study: Study) -> Role:
    if is_verbatim(name, study):
        return Role.VERBATIM
    if name in study.analysis.numbers:
        return Role.MEASURE
    if name in study.analysis.analysed:
        return Role.ID if name == study.analysis.id else Role.KEY
    read = name in study.analysis.describe or positions(name, parse_all(study.input.where).names)
    return Role.FILTER if read else Role.OTHER


def duration_warnings(name: str, study: Study) -> list[Diagnostic]:
    """For a column of durations, which is read in days. It stops if the study expects otherwise."""
    units = {outcome.units[name] for outcome in study.analysis.outcomes if name in outcome.units}
    if units - {DAYS}:
        raise DemError(f"Column '{name}' is a duration, which is read in days. Set `unit` to days.")
    if name in study.analysis.durations:
        return [] if units else [catalog.TIME_AS_DURATION(name)]
    is_used = role(name, study) in (Role.MEASURE, Role.FILTER)
    return [catalog.DURATION_IN_DAYS(name)] if is_used and not units else []


def is_verbatim(name: str, study: Study) -> bool:
    return bool(positions(name, (*study.analysis.verbatim, FILE_COLUMN)))


def choose(header: Sequence[str], study: Study, origin: str, whole: bool) -> dict[str, int]:
    """The position of each wanted column, in the file's order and under the study's names."""
    chosen: dict[int, str] = {}
    problems = []
    used, with_na = (*study.analysis.columns, *study.analysis.verbatim), study.input.na.columns
    for name in (*used, *parse_all(study.input.where).names, *with_na):
        places = positions(name, header)
        if len(places) > 1:
            problems.append(f"{origin} has {len(places)} columns called '{name}'. Keep one.")
        elif places:
            chosen.setdefault(places[0], name)
        elif name in used or name in with_na:
            problems.append(missing_column(name, header, origin))
    raise_problems(problems)
    if whole:
        taken = {name_key(name) for name in chosen.values()}
        for position, name in enumerate(header):
            if position not in chosen and name.strip():
                repeated = name_key(name) in taken
                chosen[position] = f"{name}_{position + 1}" if repeated else name
                taken.add(name_key(name))
    return {chosen[position]: position for position in sorted(chosen)}


def missing_column(name: str, header: Sequence[str], origin: str) -> str:
    named = [column for column in header if column.strip()]
    if positions(name, [FILE_COLUMN]):
        return (
            f"{origin} is no file, so it has no '{name}'. Give files as `input`, or add a column."
        )
    before = name.partition("=")[0]
    if before != name and positions(before, header):
        return (
            f"{origin} has no column '{name}'. After '{before}=', an outcome takes its kind, "
            "such as categorical, continuous, event:VALUE or time:COLUMN. The value that marks a "
            "group, or the cases, belongs in `treated`."
        )
    hint = suggest(name, named) or f" Its columns are {listing(named, 30)}. Use one, or add it."
    return f"{origin} has no column '{name}'.{hint}"
