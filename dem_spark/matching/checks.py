"""What the scan found wrong with the patients. Messages give counts and places, never records."""

from __future__ import annotations

import contextlib
import os
from bisect import bisect_left
from collections.abc import Callable, Iterator

from dem_spark.engine.failures import failure_kind, is_about_resources, is_engine_failure, refusal
from dem_spark.errors import DemError, raise_problems
from dem_spark.matching.faults import Fault
from dem_spark.matching.scan import Scan
from dem_spark.matching.screening import before_treatment, screening
from dem_spark.reading.source import Patients
from dem_spark.reading.where.syntax import parse
from dem_spark.study.criteria import Where, about
from dem_spark.study.definition import Study
from dem_spark.study.layout import FIRST_FAULT, Status
from dem_spark.study.values import ARMS
from dem_spark.study.words import counted, listing, suggest


def check_scan(scan: Scan, control_given: bool) -> None:
    sizes, study, source = scan.sizes, scan.layout.study, scan.source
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
        raise DemError(_nobody_chosen(scan, read))
    reasons = dict(enumerate(screening(source.patients, study), FIRST_FAULT))
    faults = {status: why for status in rows if isinstance(why := reasons.get(status), Fault)}
    problems = [fault.explain(scan, counted(int(rows[s]), "row")) for s, fault in faults.items()]
    counted_from = FIRST_FAULT + len(before_treatment(source.patients, study))
    if study.analysis.treated_on:
        problems = problems or list(_nobody_treated(scan))
    elif all(status >= counted_from for status in faults):
        third = not control_given and Status.OTHER_TREATMENT in rows
        problems += _treatment_problems(scan, control_given, third)
    raise_problems(problems or [text for o in study.analysis.outcomes for text in o.ambiguities()])


def _nobody_chosen(scan: Scan, read: int) -> str:
    """Of named criteria, it blames the one that took the last rows."""
    last = scan.layout.study.input.where.criteria[max(scan.sizes.criterion.max() - 1, 0)]
    hint = ", and their case and spaces" if scan.near_misses else ""
    return about(
        last.name,
        f"`where` leaves none of the {counted(read, 'row')}. Check the values that it gives "
        f"for {listing(parse(last.condition).names)}{hint}.",
    )


@contextlib.contextmanager
def blaming_where(
    patients: Patients, study: Study, reread: Callable[[Study], Patients]
) -> Iterator[None]:
    """If the engine fails, and fails on the condition alone too, say that the condition is why."""
    criteria = study.input.where.criteria

    def fails_within(count: int) -> bool:
        return bool(_failure(reread(study.changed(where=Where(criteria[:count])))))

    try:
        yield
    except Exception as error:
        if not (criteria and is_engine_failure(error)) or is_about_resources(error):
            raise
        again = _failure(patients)
        if not again:
            raise
        first = criteria[bisect_left(range(1, len(criteria)), True, key=fails_within)]
        columns = listing(parse(first.condition).names)
        message = (
            f"`where` cannot be computed for some values of {columns} ({failure_kind(again)}). "
            "Use try_cast and try_divide, check a date's format or a pattern, or list the "
            "values in `na`."
        )
        raise refusal(about(first.name, message), "it cannot compute `where`") from (
            again if os.getenv("DEM_SPARK_DEBUG") else None
        )


def _failure(patients: Patients) -> Exception | None:
    """What the engine raises on `where` alone."""
    try:
        patients.rows.selectExpr("max(CAST(chosen AS INT) + doubt)").collect()
    except Exception as error:
        if not is_engine_failure(error):
            raise
        return error
    return None


def _nobody_treated(scan: Scan) -> Iterator[str]:
    if not scan.sizes.n_treated[scan.sizes.status != Status.OUTSIDE_WHERE].sum():
        within = " (within `where`)" if scan.layout.study.input.where else ""
        yield (
            f"Nobody has a day in column '{scan.layout.analysis.treated_on}'{within}. Set "
            "`treated_on` to the column with the day of treatment, and check the export."
        )


def _treatment_problems(scan: Scan, control_given: bool, third: bool) -> Iterator[str]:
    analysis, chosen = scan.layout.analysis, scan.sizes[scan.sizes.status != Status.OUTSIDE_WHERE]
    absent = [arm for arm in ARMS if not chosen[f"n_{arm}"].sum()]
    if not absent and not third:
        return
    column = f"column '{analysis.treatment}'" + (
        " (within `where`)" if scan.layout.study.input.where else ""
    )
    values = scan.common_values("therapy", analysis.treatment, "chosen")
    held = f" It holds {listing(values, 10)}." if values else ""
    for arm in absent:
        if arm == "treated" or control_given:
            wanted = getattr(analysis, arm)
            hint = suggest(wanted, values) or f" Set `{arm}` to one of its values."
            yield f"No patient has the `{arm}` value '{wanted}' in {column}.{held}{hint}"
        elif "treated" not in absent:
            yield (
                f"No patient in {column} has a value other than '{analysis.treated}', so there is "
                "no `control` group. Check the export, and `where`."
                + (
                    " If an empty cell marks a control, write 0 or no there."
                    if analysis.case
                    else ""
                )
            )
    if third and "treated" not in absent:
        yield (
            f"There is more than one value besides '{analysis.treated}' in {column}.{held} "
            "Set `control` to the one to compare with; the others are then left out. Or pool "
            f"them with `groups`, as in --groups '{analysis.treatment}=Others:FIRST,SECOND'."
        )
