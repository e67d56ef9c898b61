"""The flow of patients, from rows read to pairs."""

from __future__ import annotations

from dataclasses import dataclass

from dem_spark.report.content import Content
from dem_spark.report.masking import Mask

_REASONS = {
    "outside_where": "outside the chosen cohort",
    "missing_treatment": "with no treatment recorded",
    "other_treatment": "with another treatment",
    "missing_covariate": "lacking a covariate",
    "missing_outcomes": "lacking every outcome",
    "missing_some_outcomes": "lacking some outcomes",
    "unmatched": "with no match in the other group",
}


@dataclass(frozen=True)
class Stage:
    count: str
    label: str
    removed: list[str]  # on the way to the next stage


def flow(content: Content, mask: Mask) -> list[Stage]:
    read, *excluded, unmatched = content.rows("attrition")
    excluded = [step for step in excluded if step["patients_removed"]]
    small = mask.small(*(step["patients_removed"] for step in excluded))

    def removed(step: dict[str, int], blurred: bool = False) -> str:
        return f"{mask.count(step['patients_removed'], blurred)} {_REASONS[str(step['step'])]}"

    cohort = unmatched["patients_left"] + unmatched["patients_removed"]
    blurred = mask.blurs_groups or mask.blurs_matchable
    stages = [
        Stage(
            mask.count(cohort, blurred), "patients in the two groups", [removed(unmatched, blurred)]
        ),
        Stage(
            mask.count(unmatched["patients_left"], mask.blurs_matchable), "matchable patients", []
        ),
        Stage(mask.count(content.whole["pairs"]), "pairs in any one matching", []),
    ]
    label = "patients in the rows read" if content.study.count else "rows read"
    start = Stage(
        mask.count(read["patients_left"], small or blurred), label, list(map(removed, excluded))
    )
    return [start, *stages]
