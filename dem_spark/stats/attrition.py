"""Account for every row, from those read to those that can be matched."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Count, Diagnostic
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.layout import Status, kept_rows, reasons_in
from dem_spark.study.values import ARMS

READ, UNMATCHED = "read", "unmatched"

_REMOVED = ("rows_removed", "patients_removed", *(f"removed_{arm}" for arm in ARMS))


class Counts(NamedTuple):
    """The counts by group are None where a merged result does not have them."""

    rows: int
    patients: int
    treated: int | None = None
    control: int | None = None

    def less(self, other: Counts) -> Counts:
        return added([self, Counts._make(count and -count for count in other)])


Removed = dict[str, Counts]  # by step, or by criterion


def added(parts: Iterable[Counts]) -> Counts:
    rows, patients, *groups = zip(Counts(0, 0, 0, 0), *map(_filled, parts), strict=True)
    by_group = (None if None in group else sum(group) for group in groups)
    return _filled(Counts(sum(rows), sum(patients), *by_group))


def _filled(counts: Counts) -> Counts:
    return counts if counts.patients or counts.treated else counts._replace(treated=0, control=0)


def stored_counts(table: pa.Table) -> Removed:
    return {row["step"]: Counts(*(row[name] for name in _REMOVED)) for row in table.to_pylist()}


def removed(sizes: pd.DataFrame, analysis: Analysis) -> Removed:
    """What each reason left out."""
    return {s.label: _counts(sizes[sizes.status == s], analysis) for s in reasons_in(analysis)}


def removed_by_criterion(sizes: pd.DataFrame, study: Study) -> Removed:
    names = enumerate(study.input.where.named, 1)
    return {name: _counts(sizes[sizes.criterion == i], study.analysis) for i, name in names}


def exclusion_rows(excluded: Removed) -> list[dict[str, Any]]:
    return [
        {"criterion": name, **dict(zip(_REMOVED, gone, strict=True))}
        for name, gone in excluded.items()
    ]


def kept_counts(sizes: pd.DataFrame, analysis: Analysis) -> Counts:
    return _counts(kept_rows(sizes), analysis)


def unmatched(sizes: pd.DataFrame, analysis: Analysis) -> Removed:
    kept = kept_rows(sizes)
    return {UNMATCHED: _counts(kept[kept["round"] < 0], analysis)}


def attrition(
    sizes: pd.DataFrame, analysis: Analysis, left_out: Removed, by_matching: Removed
) -> list[dict[str, Any]]:
    left = added([kept_counts(sizes, analysis), *left_out.values()])
    steps = {READ: added([]), **left_out, **by_matching}
    table = []
    for step, gone in steps.items():
        left = left.less(gone)
        table.append(
            {
                "step": step,
                "rows_removed": gone.rows,
                "rows_left": left.rows,
                "patients_removed": gone.patients,
                "patients_left": left.patients,
                "removed_treated": gone.treated,
                "removed_control": gone.control,
            }
        )
    return table


def attrition_warnings(left_out: Removed, analysis: Analysis) -> list[Diagnostic]:
    terms, outcome = analysis.terms, analysis.terms.outcome
    reasons = {
        Status.MISSING_TREATMENT: f"for lack of the {terms.treatment} '{analysis.treatment}'",
        Status.OTHER_TREATMENT: f"as '{analysis.treatment}' is neither {terms.treated} nor control",
        Status.MISSING_OUTCOMES: f"for lack of every {outcome}",
        Status.MISSING_SOME_OUTCOMES: f"of every {outcome}'s cohort, for lack of some {outcome}s",
        Status.NO_FOLLOW_UP: "of the whole study, as a day of `until` is before their start (if "
        "that day stands for none, list it in `na`)",
    }
    return [
        catalog.LEFT_OUT(reason=reason, rows=Count(left_out[status.label].rows, "row"))
        for status, reason in reasons.items()
        if status.label in left_out and left_out[status.label].rows
    ]


def _counts(sizes: pd.DataFrame, analysis: Analysis) -> Counts:
    patients = int(sizes["n_patients"].sum())
    rows = int(sizes["n_rows"].sum()) if analysis.count else patients
    return Counts(rows, patients, *(int(sizes[f"n_{arm}"].sum()) for arm in ARMS))
