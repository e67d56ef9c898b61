"""The verdict of `where` on each row of one part of the input."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.abilities import is_sail
from dem_spark.engine.failures import is_engine_failure, refusal
from dem_spark.engine.session import leave_to_spark
from dem_spark.engine.sql import first_of
from dem_spark.errors import DemError
from dem_spark.reading.where.misreadings import refuse_misreadings
from dem_spark.reading.where.rewriting import Rewriter
from dem_spark.reading.where.syntax import Condition, parse
from dem_spark.reading.where.terms import DATE_AS_NUMBER, NEAR_MISS, Converter, Doubt, Stake, Term
from dem_spark.reading.where.unexpanded import unexpanded, with_plain_names
from dem_spark.study.criteria import Criterion, about
from dem_spark.study.definition import Study
from dem_spark.study.words import listing, suggest

_RANDOM = re.compile(r"\b(rand|randn|random|uuid|shuffle|uniform|monotonically_\w+)\s*\(", re.I)
_EXAMPLE = "Write it as in SQL, such as year >= 2013 AND site = 'Kiel'."


class Verdict(NamedTuple):
    """SQL over the part's own columns. `Patients` says what each formula means."""

    chosen: str = "true"
    doubt: str = "0"
    unmet: str = "0"
    has_hints: bool = False
    with_years: frozenset[Criterion] = frozenset()
    warnings: tuple[Diagnostic, ...] = ()


class _Judged(NamedTuple):
    """One criterion, as SQL."""

    criterion: Criterion
    met: str
    doubts: list[tuple[str, Doubt]]  # each after the test for it
    near_miss: str | None
    by_year: list[str]  # the numbers that it compares with a year
    warnings: list[Diagnostic]


def verdict(
    frame: DataFrame,
    origin: str,
    column: Callable[[str], Term | None],
    study: Study,
    doubts: list[Doubt],
) -> Verdict:
    """Judge `where` on one part, and add the part's doubts to `doubts`."""
    if not study.input.where:
        return Verdict()
    judged: list[_Judged] = []
    errors: list[DemError] = []
    for criterion in study.input.where.criteria:
        try:
            judged.append(_judged(criterion, frame, origin, column, study))
        except DemError as error:
            error.args = (about(criterion.name, str(error)),)
            errors.append(error)
    if errors:
        # A refusal is named once the other problems are mended.
        problems = [str(error) for error in errors if type(error) is DemError]
        raise DemError(" ".join(problems)) if problems else errors[0]
    doubts += dict.fromkeys(d for one in judged for _, d in one.doubts if d not in doubts)
    unmet = first_of(((f"NOT {one.met}", i) for i, one in enumerate(judged, 1)), otherwise=0)
    return Verdict(
        f"({unmet} = 0)" if judged[1:] else judged[0].met,
        _doubt(judged, doubts),
        unmet,
        any(one.near_miss or one.by_year for one in judged),
        frozenset(one.criterion for one in judged if one.by_year),
        tuple(replace(w, criterion=one.criterion.name) for one in judged for w in one.warnings),
    )


def _judged(
    criterion: Criterion,
    frame: DataFrame,
    origin: str,
    column: Callable[[str], Term | None],
    study: Study,
) -> _Judged:
    text = criterion.condition
    if _RANDOM.search(text):
        raise DemError("`where` uses a random function, so no two runs would agree. Remove it.")
    sail = is_sail(frame.sparkSession)
    condition, convert = parse(text), Converter(study, sail)
    refuse_misreadings(condition)
    sql = loose = text
    if condition.tree:
        sql = Rewriter(text, column, convert, False).condition(condition.tree).sql
        loose = Rewriter(text, column, Converter(study, sail), True).condition(condition.tree).sql
    else:
        convert.warnings.append(catalog.WHERE_UNFOLLOWED())
    try:
        _check(frame, sql)
    except Exception as error:
        if not is_engine_failure(error):
            raise
        unknown = [name for name in condition.names if not column(name)]
        raise _invalid(error, frame, origin, condition, unknown) from None
    if sail and (convert.unchecked or not condition.tree):
        leave_to_spark("it may compute `where` otherwise")
    if convert.unchecked:
        functions = listing(dict.fromkeys(convert.unchecked))
        convert.warnings.append(catalog.WHERE_ON_SAIL(functions=functions))
    near = sql != loose
    sql = f"({sql}\n)"  # it may end in a comment
    doubts = []
    for failed, stake, doubt in dict.fromkeys(convert.failures):
        undecided = "" if stake == Stake.HIDDEN else f" AND {sql} IS NULL"
        doubts.append((failed + undecided, replace(doubt, criterion=criterion.name)))
    met = f"coalesce({sql}, false)"
    near_miss = f"{met} <> coalesce({loose}, false)" if near else None
    return _Judged(criterion, met, doubts, near_miss, convert.by_year, convert.warnings)


def _doubt(judged: list[_Judged], doubts: list[Doubt]) -> str:
    """A doubt in any criterion outranks a hint in any other."""
    stops = [[(test, doubts.index(doubt) + 1) for test, doubt in one.doubts] for one in judged]
    misses = [
        [(one.near_miss, NEAR_MISS - i)] if one.near_miss else [] for i, one in enumerate(judged)
    ]
    years = [number for one in judged for number in one.by_year]
    dated = dict.fromkeys(f"coalesce({n} BETWEEN 19000101 AND 21001231, true)" for n in years)
    otherwise = first_of([(" OR ".join(dated), DATE_AS_NUMBER)], otherwise=0) if dated else "0"
    for cases in (misses, stops):
        if any(cases):
            otherwise = f"coalesce({_in_order(judged, cases)}, {otherwise})"
    return otherwise


def _in_order(judged: list[_Judged], cases: list[list[tuple[str, int]]]) -> str:
    """The first of each criterion's cases that holds, for the rows that reach that criterion."""
    last = max(i for i, some in enumerate(cases) if some)
    steps: list[tuple[str, object]] = []
    for one, some in zip(judged[:last], cases, strict=False):
        steps += [*some, (f"NOT {one.met}", "CAST(NULL AS INT)")]
    return first_of([*steps, *cases[last]])


def _check(frame: DataFrame, sql: str) -> None:
    rows, test = with_plain_names(frame), F.expr(unexpanded(sql, frame))
    if [field.dataType for field in rows.select(test).schema] != [T.BooleanType()]:
        raise DemError("`where` must be true or false for each row, such as year >= 2013.")
    _ = rows.where(test).schema  # which refuses an aggregate, for one


def _invalid(
    error: Exception, frame: DataFrame, origin: str, condition: Condition, unknown: list[str]
) -> DemError:
    """Spark may understand what Sail refuses, but it cannot find a column that is not there."""
    start = "`where` is not a valid condition"
    function = re.search(r"(?:routine|function):? `?(\w+)", str(error))
    if not condition.tree:
        problem = f"its syntax is wrong. {_EXAMPLE} A name with spaces needs `backticks`."
    elif unknown and re.search("UNRESOLVED_COLUMN|attribute|cannot resolve", str(error)):
        hint = suggest(unknown[0], frame.columns) or " Check the name; a value needs 'quotes'."
        return DemError(f"{start}: {origin} has no column '{unknown[0]}'.{hint}")
    elif function and re.search("UNRESOLVED_ROUTINE|unknown function", str(error)):
        problem = f"there is no function '{function[1]}'. Use those of Spark SQL."
    else:
        problem = (
            "the types in it do not fit together. Check what it does with "
            f"{listing(condition.names)}. {_EXAMPLE}"
        )
    return refusal(f"{start}: {problem}", "it does not understand `where`")
