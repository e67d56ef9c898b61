"""What the scan found wrong with the patients. Messages give counts and places, never records."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator

import pandas as pd

from dem_spark.engine.failures import failure_kind, is_about_resources, is_engine_failure, refusal
from dem_spark.errors import DemError, raise_problems
from dem_spark.matching.stage import Clusters
from dem_spark.matching.suspicions import common_values, has_near_miss
from dem_spark.reading.cleaning.dates import written_date
from dem_spark.reading.cleaning.numbers import is_number
from dem_spark.reading.source import Patients, Source
from dem_spark.reading.where.syntax import parse
from dem_spark.reading.where.terms import doubt_message
from dem_spark.study import layout as codes
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.layout import Status
from dem_spark.study.values import ARMS
from dem_spark.study.words import counted, listing, suggest, truth


def check_scan(clusters: Clusters, source: Source, control_given: bool) -> None:
    sizes, study, patients = clusters.sizes, clusters.layout.study, source.patients
    rows = (
        sizes.groupby("status")["n_rows" if study.analysis.count else "n_patients"].sum().to_dict()
    )
    read = int(sum(rows.values()))
    if source.rows is not None and read != source.rows:
        raise DemError(
            f"The input holds {counted(source.rows, 'row')}, but the engine read {read:,}. If a "
            "file is still being written, wait for it; otherwise save it again as plain CSV or "
            "Parquet."
        )
    if not read:
        raise DemError("The input has no rows. Check the export, or the path in `input`.")
    if rows.get(Status.OUTSIDE_WHERE) == read:
        hint = ", and their case and spaces" if has_near_miss(sizes) else ""
        raise DemError(
            f"`where` leaves none of the {counted(read, 'row')}. Check the values that it gives "
            f"for {listing(parse(study.input.where).names)}{hint}."
        )
    problems = [
        _row_problem(status, int(count), study, source)
        for status, count in sorted(rows.items())
        if status >= codes.BAD_COUNT
    ]
    if codes.BAD_COUNT not in rows and max(rows) < codes.DOUBTFUL:
        chosen = sizes[sizes.status != Status.OUTSIDE_WHERE]
        third = not control_given and Status.OTHER_TREATMENT in rows
        problems += _treatment_problems(chosen, patients, study, control_given, third)
    raise_problems(problems or list(_unclear_statuses(study)))


@contextlib.contextmanager
def blaming_where(patients: Patients, study: Study) -> Iterator[None]:
    """If the engine fails, and fails on the condition alone too, say that the condition is why."""
    try:
        yield
    except Exception as error:
        if not (study.input.where and is_engine_failure(error)) or is_about_resources(error):
            raise
        try:
            patients.rows.selectExpr("max(CAST(chosen AS INT) + doubt)").collect()
        except Exception as again:
            if not is_engine_failure(again):
                raise
            raise refusal(
                f"`where` cannot be computed for some values of {listing(parse(study.input.where).names)}"
                f" ({failure_kind(again)}). Use try_cast and try_divide, check a date's format "
                "or a pattern, or list the values in `na`.",
                "it cannot compute `where`",
            ) from (again if os.getenv("DEM_SPARK_DEBUG") else None)
        raise


def _row_problem(status: int, count: int, study: Study, source: Source) -> str:
    rows = counted(count, "row")
    if status >= codes.DOUBTFUL:
        doubt = source.patients.doubts[status - codes.DOUBTFUL]
        fits = is_number if doubt.wanted == "number" else written_date
        placed = doubt.wanted in ("number", "date")
        place = source.locate(doubt.column, lambda value: not fits(value)) if placed else ""
        return doubt_message(doubt, rows + place)
    if status >= codes.LACKS_COVARIATE:
        return (
            f"The covariate '{study.analysis.keys[status - codes.LACKS_COVARIATE]}' is missing in {rows}, "
            "and `missing` is error. Fill it in, or set `missing` to match or drop."
        )
    if status == codes.LACKS_SITE:
        return (
            f"The `site` '{study.analysis.site}' is missing in {rows}, and the intervals need every "
            "patient's. Fill it in, leave those rows out with `where`, or run without `site`."
        )
    if status >= codes.BAD_TIME:
        return _time_problem(status, rows, study, source)
    if status >= codes.LACKS_OUTCOME:
        lacking = study.analysis.outcomes[status - codes.LACKS_OUTCOME]
        timing = listing(filter(None, (lacking.since, lacking.time)))
        return (
            f"The outcome '{lacking.name}'{timing and f', or its time ({timing}),'} is missing in "
            f"{rows} with another outcome. Leaving them out would change the cohort of the other "
            "outcomes: run this outcome on its own, or set `missing_outcomes` to drop."
        )
    if status == codes.BAD_COUNT:
        return (
            f"The `count` column '{study.analysis.count}' is missing, negative, fractional or above "
            f"{limits.COUNT:,} in {rows}. Give each row a whole number of patients."
        )
    outcome = study.analysis.outcomes[status - codes.BAD_OUTCOME]
    if outcome.kind == "continuous":
        return (
            f"The continuous outcome '{outcome.name}' is infinite, or beyond "
            f"{limits.MAGNITUDE:g}, in {rows}. Correct those values, or make them missing."
        )
    place = source.locate(outcome.name, lambda value: truth(value) is None)
    column = f"o{status - codes.BAD_OUTCOME}"
    values = common_values(source.patients, study, column, outcome.name, "chosen")
    held = f" It holds {listing(values, 10)}." if values else ""
    if outcome.time:
        return (
            f"The status '{outcome.name}' is not 0/1, true/false or yes/no in {rows}{place}.{held} "
            "Give both `event` and `censored`; any other value is then a competing event. A code "
            "for unknown belongs in `na`."
        )
    return (
        f"The outcome '{outcome.name}' is declared binary, but is not 0/1, true/false or yes/no "
        f"in {rows}{place}.{held} Declare it categorical or continuous, name its values with "
        "{event: VALUE, no_event: VALUE}, or list a code for unknown in `na`."
    )


def _time_problem(status: int, rows: str, study: Study, source: Source) -> str:
    if status >= codes.BAD_DATE:
        name = study.analysis.dates[status - codes.BAD_DATE]
        if source.patients.kind(name) in codes.NUMERIC:
            return (
                f"Column '{name}' holds a number that is no date in {rows}, and `since` needs two "
                "dates. Export dates as 2013-12-31, or give the length of the follow-up as `time`, "
                "with no `since`."
            )
        place = source.locate(name, lambda value: not written_date(value))
        return (
            f"Column '{name}' holds no clear date in {rows}{place}. Correct it, or list it in `na` "
            "if it means missing. Dates such as 01/02/13 need `date_order` and `first_year`."
        )
    outcome = study.analysis.outcomes[status - codes.BAD_TIME]
    if outcome.since:
        return (
            f"The follow-up of '{outcome.name}' ends before it starts in {rows}: '{outcome.time}' "
            f"is earlier than '{outcome.since}'. Check that `time` is the end and `since` the "
            "start. Then correct the dates, or leave those rows out with `where`."
        )
    place = source.locate(str(outcome.time), lambda value: value.startswith(("-", "inf")))
    return (
        f"The time '{outcome.time}' of '{outcome.name}' is negative or infinite in {rows}{place}. "
        "Correct it, list a code for unknown in `na`, or leave those rows out with `where`."
    )


def _unclear_statuses(study: Study) -> Iterator[str]:
    for outcome in study.analysis.outcomes:
        if outcome.time and outcome.is_yes_no and outcome.event_is_yes is None:
            named = listing(outcome.listed)
            yield (
                f"The status '{outcome.name}' is yes/no, and {named} does not say which is the "
                "event. Give both `event` and `censored`, or neither."
            )


def _treatment_problems(
    chosen: pd.DataFrame, patients: Patients, study: Study, control_given: bool, third: bool
) -> Iterator[str]:
    absent = [arm for arm in ARMS if not chosen[f"n_{arm}"].sum()]
    if not absent and not third:
        return
    column = f"column '{study.analysis.treatment}'" + (
        " (within `where`)" if study.input.where else ""
    )
    values = common_values(patients, study, "therapy", study.analysis.treatment, "chosen")
    held = f" It holds {listing(values, 10)}." if values else ""
    for arm in absent:
        if arm == "treated" or control_given:
            wanted = getattr(study.analysis, arm)
            hint = suggest(wanted, values) or f" Set `{arm}` to one of its values."
            yield f"No patient has the `{arm}` value '{wanted}' in {column}.{held}{hint}"
        elif "treated" not in absent:
            yield (
                f"No patient in {column} has a value other than '{study.analysis.treated}', so there is no "
                "`control` group. Check the export, and `where`."
            )
    if third and "treated" not in absent:
        yield (
            f"There is more than one value besides '{study.analysis.treated}' in {column}.{held} "
            "Set `control` to the one to compare with; the others are then left out."
        )
