"""Account for every row, from those read to those that can be matched."""

from __future__ import annotations

from typing import Any

import pandas as pd

from dem_spark.study.definition import Study
from dem_spark.study.layout import Status
from dem_spark.study.words import counted

READ, UNMATCHED = "read", "unmatched"

Removed = dict[str, tuple[int, int]]  # for each step, the rows and the patients in them


def removed(sizes: pd.DataFrame, study: Study) -> Removed:
    """What each reason left out."""
    return {s.label: _counts(sizes[sizes.status == s], study) for s in Status if s != Status.KEPT}


def kept_counts(sizes: pd.DataFrame, study: Study) -> tuple[int, int]:
    return _counts(sizes[sizes.status == Status.KEPT], study)


def attrition(sizes: pd.DataFrame, study: Study, left_out: Removed) -> list[dict[str, Any]]:
    kept = sizes[sizes.status == Status.KEPT]
    rows, patients = kept_counts(sizes, study)
    rows += sum(count for count, _ in left_out.values())
    patients += sum(count for _, count in left_out.values())
    steps = {READ: (0, 0), **left_out, UNMATCHED: _counts(kept[kept["round"] < 0], study)}
    table = []
    for step, (rows_removed, patients_removed) in steps.items():
        rows, patients = rows - rows_removed, patients - patients_removed
        table.append(
            {
                "step": step,
                "rows_removed": rows_removed,
                "rows_left": rows,
                "patients_removed": patients_removed,
                "patients_left": patients,
            }
        )
    return table


def attrition_warnings(left_out: Removed, study: Study) -> list[str]:
    reasons = {
        Status.MISSING_TREATMENT: f"for lack of the treatment '{study.treatment}'",
        Status.OTHER_TREATMENT: f"as '{study.treatment}' is neither treated nor control",
        Status.MISSING_OUTCOMES: "for lack of every outcome",
        Status.MISSING_SOME_OUTCOMES: "of every outcome's cohort, for lack of some outcomes",
    }
    return [
        f"Left out {reason}: {counted(left_out[status.label][0], 'row')}."
        for status, reason in reasons.items()
        if left_out[status.label][0]
    ]


def _counts(sizes: pd.DataFrame, study: Study) -> tuple[int, int]:
    patients = int(sizes["n_patients"].sum())
    return (int(sizes["n_rows"].sum()) if study.count else patients), patients
