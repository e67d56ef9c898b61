"""The settings of a case-control study: `case`, `exposures` and `reference`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from dem_spark.study import parsers
from dem_spark.study.definition import Analysis
from dem_spark.study.words import listing, suggest

_ONLY_WITH_CASE = ("exposures", "reference")
_TWO_STEPS = (
    "For a nested case-control study, draw the sets with `treated_on` first, and then analyse "
    "their export with `case: dem_arm`."
)
_NEVER_WITH_CASE = {
    "treatment": "Remove one of the two. What the cases and controls had belongs in `exposures`.",
    "outcomes": "Name what the cases and controls had in `exposures`, or remove `case`.",
    "follow_up": "Nobody is followed over time here, so remove it.",
    **dict.fromkeys(("treated_on", "eligible_from", "eligible_until"), _TWO_STEPS),
}


def references(value: Any) -> dict[str, str]:
    return parsers.per_column(value, parsers.text, "{smoking: never}")


def settle_design(given: Mapping[str, Any], parsed: dict[str, Any]) -> list[str]:
    """Put the cases and exposures where the pipeline looks for them, and give the problems.

    What does not belong to the design is taken out of `parsed`, so that it is blamed only once.
    """
    is_case_control = given.get("case") is not None
    problems = []
    for key in _NEVER_WITH_CASE if is_case_control else _ONLY_WITH_CASE:
        is_unreadable = key not in parsed and given.get(key) is not None
        if not (parsed.pop(key, None) or is_unreadable):
            continue
        if is_case_control:
            problems.append(f"`{key}` cannot stand beside `case`. {_NEVER_WITH_CASE[key]}")
        else:
            problems.append(
                f"Only a case-control study has `{key}`. Name the column that marks the cases in "
                f"`case`, or remove `{key}`."
            )
    if is_case_control:
        if given.get("exposures") is not None and "exposures" not in parsed:
            parsed.pop("reference", None)
        parsed |= {"treatment": parsed.get("case", ""), "outcomes": parsed.pop("exposures", ())}
    return problems


def reference_problems(analysis: Analysis) -> Iterator[str]:
    """Runs again for a merge, which may choose its own."""
    if analysis.reference and not analysis.case:
        yield "Only a case-control study has `reference`. Remove it."
        return
    names = [exposure.name for exposure in analysis.outcomes]
    for name in analysis.reference:
        if not (exposure := analysis.outcome(name)):
            fix = f" The exposures are {listing(names)}." if names else " Add it to `exposures`."
            yield f"`reference` names '{name}', which is no exposure.{suggest(name, names) or fix}"
        elif not exposure.has_levels:
            yield (
                f"`reference` names '{name}', which is binary, so the unexposed are its "
                f"reference. To choose a level, declare it as {{{name}: categorical}}."
            )
