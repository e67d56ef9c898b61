"""Which value marks the cases, where the settings leave that to a binary column."""

from __future__ import annotations

from dem_spark.engine.sql import shown
from dem_spark.errors import DemError
from dem_spark.matching.cohort import classified, grouped_kind
from dem_spark.reading.source import Source
from dem_spark.study.definition import Study
from dem_spark.study.words import CASE_WORDS, CONTROL_WORDS, fold


def with_case_value(source: Source, study: Study) -> Study:
    """A peek at a row of each side. The main scan then proves that there is no third value."""
    analysis, patients = study.analysis, source.patients
    if not analysis.case or analysis.treated:
        return study
    vocabulary = source.vocabulary(analysis.case)
    value = shown("therapy", grouped_kind(patients, analysis, analysis.case))
    unsettled = study.changed(treated=None, control=None)
    rows = classified(patients, unsettled).where("chosen AND therapy IS NOT NULL")
    values = rows.selectExpr(f"{value} AS value")

    def first(condition: str) -> str | None:
        found = values.where(condition).take(1)
        return found[0][0] if found else None

    is_case = f"lower(trim(value)) IN {CASE_WORDS}"
    if case := first(is_case):
        other = analysis.control or first(f"NOT ({is_case})")
        if other is None or fold(other) in CONTROL_WORDS:
            return study.changed(treated=case)
    elif {code for code, _ in vocabulary.labels.pairs} == {"0", "1"}:
        return study.changed(treated=vocabulary.spell("1")[0])
    elif first(f"lower(trim(value)) NOT IN {CONTROL_WORDS}") is None:
        if not patients.rows.where("chosen").take(1):
            return study.changed(treated="1")  # The scan says why there are no rows.
        within = " (within `where`)" if study.input.where else ""
        raise DemError(
            f"Nobody is a case in column '{analysis.case}'{within}: no row has 1, true or yes. "
            "Check the export, and `where`."
        )
    raise DemError(
        f"The `case` column '{analysis.case}' has values other than 0/1, true/false or yes/no. "
        "Name the cases' value in `treated`, or list a code for unknown in `na`."
    )
