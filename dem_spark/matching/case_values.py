"""Which value marks the cases, where the settings leave that to a binary column."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from dem_spark.checks import case_control
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import shown
from dem_spark.errors import DemError
from dem_spark.matching.cohort import classified, grouped_kind
from dem_spark.reading.cleaning.vocabulary import alike
from dem_spark.reading.source import Source
from dem_spark.study.definition import Study
from dem_spark.study.words import CASE_WORDS, CONTROL_WORDS, fold

_NEGATIONS = {"no", "non", "not", "without"}


def with_case_value(source: Source, study: Study) -> Study:
    """A peek at a row of each side. The main scan then proves that there is no third value."""
    analysis, patients = study.analysis, source.patients
    if not analysis.case or analysis.treated:
        return study
    vocabulary = source.vocabulary(analysis.case)
    if label := _label_of_cases(label for _, label in vocabulary.labels.pairs):
        return study.changed(treated=vocabulary.spell(label)[0])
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


def case_value_warnings(source: Source, given: Study, case: str) -> Iterator[Diagnostic]:
    """Where `case` was chosen by its code, although the column's labels may say otherwise."""
    column = given.analysis.case
    if not column or given.analysis.treated:
        return
    in_file, typed = dict(source.vocabulary(column).labels.pairs), given.report.label(column).values
    if in_file:
        if not _label_of_cases(in_file.values()) and fold(case) not in CASE_WORDS:
            yield case_control.ONE_IS_CASE(column, label=case)
    elif meant := _label_of_cases(typed.values()):
        label = next((text for value, text in typed.items() if alike(value) == alike(case)), case)
        if label != meant:
            yield case_control.ONE_IS_CASE(column, label=label)


def _label_of_cases(labels: Iterable[str]) -> str | None:
    """The one that the words leave no doubt about. "Poor control" alone makes no other a case."""
    sides = {label: _is_of_cases(label) for label in {fold(one): one for one in labels}.values()}
    cases = [label for label, side in sides.items() if side]
    if len(cases) == 1 and (len(sides) == 2 or False in sides.values()):
        return cases[0]
    others = [label for label in sides if fold(label) not in ("control", "controls")]
    if len(sides) == 2 and len(others) == 1 and sides[others[0]] is None:
        return others[0]
    return None


def _is_of_cases(label: str) -> bool | None:
    """None where its words name neither cases nor controls, or both."""
    words = set(re.findall(r"[^\W\d_]+", fold(label)))
    has_case, has_control = bool(words & {"case", "cases"}), bool(words & {"control", "controls"})
    if words & _NEGATIONS:  # A "non-fatal case" is a case, and a "non-case" is none.
        return False if words - {"a", "case", "cases"} <= _NEGATIONS and has_case else None
    return has_case if has_case != has_control else None
