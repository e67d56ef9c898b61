"""A row's outcomes: as given (o0, o1, ..., with times t0, t1, ...), and as meant (y0, y1, ...)."""

from __future__ import annotations

from collections.abc import Iterator

from pyspark.sql import Column
from pyspark.sql import functions as F

from dem_spark.engine.kinds import double, is_among, plain_real, shown
from dem_spark.reading.cleaning.vocabulary import comparable
from dem_spark.reading.source import Patients
from dem_spark.study import layout as codes
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.layout import CENSORED, COMPETING, EVENT, NUMERIC, Status
from dem_spark.study.values import EMPTY, Outcome
from dem_spark.study.words import NO, YES


def as_given(patients: Patients, study: Study) -> Iterator[str]:
    for i, outcome in enumerate(study.analysis.outcomes):
        continuous = outcome.kind == "continuous"
        value = plain_real(patients.column(outcome.name)) if continuous else None
        yield f"{value or patients.value(outcome.name)} AS o{i}"
        if outcome.time and outcome.since:
            days = f"datediff({patients.days[outcome.time]}, {patients.days[outcome.since]})"
            yield f"CAST({days} AS DOUBLE) AS t{i}"
        elif outcome.time:
            yield f"CAST({patients.value(outcome.time)} AS DOUBLE) AS t{i}"


def as_meant(patients: Patients, study: Study) -> Iterator[Column]:
    """Null where the value is missing, and also where it is not valid."""
    for i, outcome in enumerate(study.analysis.outcomes):
        column, kind = f"o{i}", patients.kind(outcome.name)
        meant = (
            _end(column, kind, outcome, study) if outcome.time else _value(column, kind, outcome)
        )
        yield meant.alias(f"y{i}")


def reasons(patients: Patients, study: Study) -> Iterator[tuple[str, int]]:
    """Each condition under which the outcomes keep a row out, with its status, in their order."""
    for j, name in enumerate(study.analysis.dates):
        value = patients.value(name)
        given = f"trim({value}) <> ''" if patients.kind(name) == "text" else f"{value} IS NOT NULL"
        yield f"{given} AND {patients.days[name]} IS NULL", codes.BAD_DATE + j
    lacks, invalid = [], []
    for i, outcome in enumerate(study.analysis.outcomes):
        # Where the values are named, none is invalid, and an empty cell may have a meaning.
        named = outcome.event and not outcome.is_yes_no
        lacks.append(
            f"({'y' if named else 'o'}{i} IS NULL{f' OR t{i} IS NULL' * bool(outcome.time)})"
        )
        if not named:
            invalid.append((f"o{i} IS NOT NULL AND y{i} IS NULL", codes.BAD_OUTCOME + i))
        if outcome.time:
            yield f"t{i} < 0 OR t{i} > {double(limits.MAGNITUDE)}", codes.BAD_TIME + i
    if lacks:
        yield " AND ".join(lacks), Status.MISSING_OUTCOMES
    yield from invalid
    dropped = study.analysis.missing_outcomes == "drop"
    for i, lack in enumerate(lacks):
        yield lack, Status.MISSING_SOME_OUTCOMES if dropped else codes.LACKS_OUTCOME + i


def _value(column: str, kind: str, outcome: Outcome) -> Column:
    if outcome.kind == "continuous":
        return F.expr(f"CASE WHEN abs({column}) <= {double(limits.MAGNITUDE)} THEN {column} END")
    if outcome.kind == "categorical":
        return F.expr(shown(column, kind))
    if not outcome.event:
        return _yes_no(column, kind)
    event = F.when(_is_one_of(column, kind, outcome.event), 1)
    if outcome.no_event:
        return event.when(_is_one_of(column, kind, outcome.no_event), 0)
    return event.when(F.col(column).isNotNull(), 0)


def _end(column: str, kind: str, outcome: Outcome, study: Study) -> Column:
    """How a follow-up ended, as a position in `ENDS`."""
    if outcome.is_yes_no:
        yes = _yes_no(column, kind)
        return 1 - yes if outcome.event_is_yes is False else yes
    known = F.expr(f"trim({column}) <> ''") if kind == "text" else F.col(column).isNotNull()
    unknown = sorted(set(map(comparable, study.input.na.given(outcome.name))))
    if unknown and EMPTY in outcome.listed:  # see `given_missing`
        known &= ~F.expr(f"lower(trim({shown(column, kind)}))").isin(unknown)
    return (
        F.when(_is_one_of(column, kind, outcome.censored), CENSORED)
        .when(_is_one_of(column, kind, outcome.event), EVENT)
        .when(known, COMPETING)
    )


def _yes_no(column: str, kind: str) -> Column:
    if kind in NUMERIC:
        return F.expr(f"CASE WHEN {column} = 1 THEN 1 WHEN {column} = 0 THEN 0 END")
    if kind == "boolean":
        return F.col(column).cast("int")
    word = F.lower(F.col(column).cast("string"))
    return F.when(word.isin(*YES), 1).when(word.isin(*NO), 0)


def _is_one_of(column: str, kind: str, values: tuple[str, ...]) -> Column:
    found = is_among(column, kind, [value for value in values if value != EMPTY])
    if EMPTY not in values:
        return found
    blank = f" OR trim({column}) IN ('', '{EMPTY}')" if kind == "text" else ""
    return found | F.expr(f"{column} IS NULL{blank}")
