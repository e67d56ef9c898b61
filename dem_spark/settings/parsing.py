"""Turn plain settings into a study, or say everything that is wrong with them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from dem_spark.errors import raise_problems
from dem_spark.outcomes.catalog import read_outcomes
from dem_spark.settings.case_control import reference_problems, settle_design
from dem_spark.settings.catalog import CALLED_ELSEWHERE, SETTINGS
from dem_spark.study.dating import with_dates
from dem_spark.study.definition import Study
from dem_spark.study.rules import contradictions
from dem_spark.study.words import suggest

_REQUIRED = {
    "treatment": "the column that holds the therapy",
    "treated": (
        "the value of the treatment column that marks the treated group. A column with the day of "
        "treatment belongs in `treated_on`"
    ),
    "covariates": "the columns to match on",
}
_IN_PLACE = ("treated_on", "case")  # of `treatment` and `treated`


def read_settings(
    given: Mapping[str, Any], known: Collection[str] = SETTINGS
) -> tuple[dict[str, Any], list[str]]:
    """The values that could be read, and a problem for each of the others."""
    parsed: dict[str, Any] = {}
    problems = []
    for key, value in sorted(given.items(), key=lambda item: item[0] != "follow_up"):
        if key not in known:
            hint = suggest(CALLED_ELSEWHERE.get(key, key), known)
            hint = hint or f" The settings are: {', '.join(known)}."
            problems.append(f"There is no setting '{key}'.{hint}")
        elif value is not None:
            try:
                if key == "outcomes":
                    parsed[key] = read_outcomes(value, parsed.get("follow_up"))
                else:
                    parsed[key] = SETTINGS[key].read(value)
            except ValueError as problem:
                problems.append(f"`{key}` {problem}" + ("" if str(problem)[-1] == "?" else "."))
    return parsed, problems


def parse_study(given: Mapping[str, Any], *, has_patients: bool = True) -> Study:
    parsed, problems = read_settings(given)
    problems += settle_design(given, parsed)
    parsed.pop("follow_up", None)  # Its keys are now the outcomes' own.
    for key, meaning in _REQUIRED.items():
        is_replaced = key != "covariates" and any(given.get(k) is not None for k in _IN_PLACE)
        if not is_replaced and (given.get(key) is None or parsed.get(key) == ()):
            problems.append(f"`{key}` is not set. Give {meaning}.")
    sources = has_patients + bool(parsed.get("input")) + bool(parsed.get("table"))
    if sources > 1:
        problems.append("Give the patients once: as a DataFrame, as `input` or as `table`.")
    elif not sources and not given.get("input"):
        problems.append("No patients are given. Set `input` to a file, folder or glob, or `table`.")
    elif has_patients and "input_version" in parsed:
        problems.append(
            "`input_version` needs one Delta or Iceberg table, but the patients are a DataFrame. "
            "Remove `input_version`, or name the table in `input` or `table`."
        )
    study = Study().changed(**parsed)
    if study.analysis.treated_on:
        study = study.changed(outcomes=tuple(o.in_risk_sets() for o in study.analysis.outcomes))
    study = with_dates(study, *study.analysis.dated)
    raise_problems([*problems, *contradictions(study), *reference_problems(study.analysis)])
    return study
