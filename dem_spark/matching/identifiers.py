"""Whether each row of the cohort is a different patient."""

from __future__ import annotations

from dem_spark.matching.cohort import classified
from dem_spark.reading.source import Patients
from dem_spark.study.definition import Study
from dem_spark.study.words import counted


def id_counts(patients: Patients, study: Study) -> dict[str, int]:
    """How many of the cohort's ids are repeated, in how many rows, and how many are missing."""
    assert study.id
    kept = classified(patients, study).where("status = 0")
    ids = kept.selectExpr(f"{patients.value(study.id)} AS id").groupBy("id").count()
    odd = ids.where("count > 1 OR id IS NULL").selectExpr(
        "count(id) AS repeated",
        "coalesce(sum(CASE WHEN id IS NOT NULL THEN count END), 0) AS repeated_rows",
        "coalesce(sum(CASE WHEN id IS NULL THEN count END), 0) AS missing",
    )
    return odd.collect()[0].asDict()


def id_warnings(ids: dict[str, int], study: Study) -> list[str]:
    found = []
    if ids.get("repeated"):
        found.append(
            f"The `id` column '{study.id}' has {counted(ids['repeated'], 'repeated id')}, in "
            f"{counted(ids['repeated_rows'], 'row')}. Each row counts as a patient, so intervals "
            "are too narrow if they are the same people. Keep one row for each patient."
        )
    if ids.get("missing"):
        found.append(f"The `id` column '{study.id}' is empty in {counted(ids['missing'], 'row')}.")
    return found
