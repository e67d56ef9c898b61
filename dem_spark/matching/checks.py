"""What the scan found wrong with the patients. Messages give counts and places, never records."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import pandas as pd
from pyspark.sql import functions as F

from dem_spark.engine.kinds import shown
from dem_spark.errors import DemError, raise_problems
from dem_spark.matching.cohort import classified
from dem_spark.matching.stage import Clusters
from dem_spark.reading.source import Patients, Source
from dem_spark.study import layout as codes
from dem_spark.study import limits
from dem_spark.study.definition import ARMS, Study
from dem_spark.study.layout import Status
from dem_spark.study.words import counted, listing, suggest, truth


def check_scan(clusters: Clusters, source: Source, control_given: bool) -> None:
    sizes, study, patients = clusters.sizes, clusters.layout.study, source.patients
    rows = sizes.groupby("status")["n_rows" if study.count else "n_patients"].sum().to_dict()
    read = int(sum(rows.values()))
    if source.rows is not None and read != source.rows:
        raise DemError(
            f"The input holds {counted(source.rows, 'row')}, but Spark read {read:,}. If a file "
            "is still being written, wait for it; otherwise save it again as plain CSV or Parquet."
        )
    if not read:
        raise DemError("The input has no rows. Check the export, or the path in `input`.")
    if rows.get(Status.OUTSIDE_WHERE) == read:
        raise DemError(f"`where` leaves none of the {counted(read, 'row')}. Check its values.")
    problems = [
        _row_problem(status, int(count), study, source.locate)
        for status, count in sorted(rows.items())
        if status >= codes.BAD_COUNT
    ]
    if codes.BAD_COUNT not in rows:
        chosen = sizes[sizes.status != Status.OUTSIDE_WHERE]
        third = not control_given and Status.OTHER_TREATMENT in rows
        problems += _treatment_problems(chosen, patients, study, control_given, third)
    raise_problems(problems)


def _row_problem(
    status: int, count: int, study: Study, locate: Callable[[str, Callable[[str], bool]], str]
) -> str:
    rows = counted(count, "row")
    if status >= codes.LACKS_COVARIATE:
        return (
            f"The covariate '{study.keys[status - codes.LACKS_COVARIATE]}' is missing in {rows}, "
            "and `missing` is error. Fill it in, or set `missing` to match or drop."
        )
    if status >= codes.LACKS_OUTCOME:
        return (
            f"The outcome '{study.outcomes[status - codes.LACKS_OUTCOME].name}' is missing in "
            f"{rows} with another outcome. Leaving them out would change the cohort of the other "
            "outcomes: run this outcome on its own, or set `missing_outcomes` to drop."
        )
    if status == codes.BAD_COUNT:
        return (
            f"The `count` column '{study.count}' is missing, negative, fractional or above "
            f"{limits.COUNT:,} in {rows}. Give each row a whole number of patients."
        )
    outcome = study.outcomes[status - codes.BAD_OUTCOME]
    if outcome.kind == "continuous":
        return (
            f"The continuous outcome '{outcome.name}' is infinite, or beyond "
            f"{limits.MAGNITUDE:g}, in {rows}. Correct those values, or make them missing."
        )
    place = locate(outcome.name, lambda value: truth(value) is None)
    return (
        f"The outcome '{outcome.name}' is declared binary, but is not 0/1, true/false or yes/no "
        f"in {rows}{place}. Declare it categorical or continuous, name the value that counts "
        "with {event: VALUE}, or list a code for unknown in `na`."
    )


def _treatment_problems(
    chosen: pd.DataFrame, patients: Patients, study: Study, control_given: bool, third: bool
) -> Iterator[str]:
    absent = [arm for arm in ARMS if not chosen[f"n_{arm}"].sum()]
    if not absent and not third:
        return
    column = f"column '{study.treatment}'" + (" (within `where`)" if study.where else "")
    values = _common_values(patients, study)
    held = f" It holds {listing(values, 10)}." if values else ""
    for arm in absent:
        if arm == "treated" or control_given:
            wanted = getattr(study, arm)
            hint = suggest(wanted, values) or f" Set `{arm}` to one of its values."
            yield f"No patient has the `{arm}` value '{wanted}' in {column}.{held}{hint}"
        elif "treated" not in absent:
            yield (
                f"No patient in {column} has a value other than '{study.treated}', so there is no "
                "`control` group. Check the export, and `where`."
            )
    if third and "treated" not in absent:
        yield (
            f"There is more than one value besides '{study.treated}' in {column}.{held} "
            "Set `control` to the one to compare with; the others are then left out."
        )


def _common_values(patients: Patients, study: Study) -> list[str]:
    """Nothing if the column could be an identifier or free text that was named by mistake."""
    rows = classified(patients, study).where("chosen AND therapy IS NOT NULL")
    values = rows.groupBy(F.expr(shown("therapy", patients.kind(study.treatment)))).count()
    found = values.limit(11).collect()
    if len(found) > 10 or (len(found) > 2 and all(count == 1 for _, count in found)):
        return []
    return sorted(value for value, _ in found if len(value) <= 40)
