"""The verdict of `where` on each row of one part of the input."""

from __future__ import annotations

import re
from collections.abc import Callable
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
from dem_spark.reading.where.rewriting import Rewriter
from dem_spark.reading.where.syntax import Condition, parse
from dem_spark.reading.where.terms import DATE_AS_NUMBER, NEAR_MISS, Converter, Doubt, Stake, Term
from dem_spark.reading.where.unexpanded import unexpanded, with_plain_names
from dem_spark.study.definition import Study
from dem_spark.study.words import listing, suggest

_RANDOM = re.compile(r"\b(rand|randn|random|uuid|shuffle|uniform|monotonically_\w+)\s*\(", re.I)
_EXAMPLE = "Write it as in SQL, such as year >= 2013 AND site = 'Kiel'."


class Verdict(NamedTuple):
    """SQL over the part's own columns. `Patients` says what `chosen` and `doubt` mean."""

    chosen: str = "true"
    doubt: str = "0"
    has_hints: bool = False
    warnings: tuple[Diagnostic, ...] = ()


def verdict(
    frame: DataFrame,
    origin: str,
    column: Callable[[str], Term | None],
    study: Study,
    doubts: list[Doubt],
) -> Verdict:
    """Judge `where` on one part, and add the part's doubts to `doubts`."""
    if study.input.where is None:
        return Verdict()
    if _RANDOM.search(study.input.where):
        raise DemError("`where` uses a random function, so no two runs would agree. Remove it.")
    sail = is_sail(frame.sparkSession)
    condition, convert = parse(study.input.where), Converter(study, sail)
    sql = loose = study.input.where
    if condition.tree:
        sql = Rewriter(study.input.where, column, convert, False).condition(condition.tree).sql
        lenient = Rewriter(study.input.where, column, Converter(study, sail), True)
        loose = lenient.condition(condition.tree).sql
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
    sql = f"({sql}\n)"  # it may end in a comment
    cases = []
    for failed, stake, doubt in dict.fromkeys(convert.failures):
        if doubt not in doubts:
            doubts.append(doubt)
        undecided = "" if stake == Stake.HIDDEN else f" AND {sql} IS NULL"
        cases.append((failed + undecided, doubts.index(doubt) + 1))
    chosen = f"coalesce({sql}, false)"
    near = sql != f"({loose}\n)"
    if near:
        cases.append((f"{chosen} <> coalesce({loose}, false)", NEAR_MISS))
    if convert.by_year:
        dated = (
            f"coalesce({number} BETWEEN 19000101 AND 21001231, true)" for number in convert.by_year
        )
        cases.append((" OR ".join(dict.fromkeys(dated)), DATE_AS_NUMBER))
    doubt_sql = first_of(cases, otherwise=0) if cases else "0"
    return Verdict(chosen, doubt_sql, near or bool(convert.by_year), tuple(convert.warnings))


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
