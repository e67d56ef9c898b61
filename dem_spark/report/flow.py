"""The flow of patients, from rows read to pairs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from dem_spark.report.content import Content, Row
from dem_spark.report.masking import Mask
from dem_spark.study.definition import ARMS

_REASONS = {
    "outside_where": "outside the chosen cohort",
    "missing_treatment": "with no treatment recorded",
    "other_treatment": "with another treatment",
    "missing_covariate": "lacking a covariate",
    "missing_outcomes": "lacking every outcome",
    "missing_some_outcomes": "lacking some outcomes",
    "unmatched": "with no match in the other group",
}


class Box(NamedTuple):
    number: str
    label: str
    groups: Sequence[str] = ()  # the same by group, where that is known and may be shown


class Stage(NamedTuple):
    box: Box
    removed: Sequence[Box] = ()  # on the way to the next stage


def flow(content: Content, mask: Mask) -> list[Stage]:
    read, *excluded, unmatched = content.rows("attrition")
    whole, blurred = content.whole, mask.blurs_groups or mask.blurs_matchable
    excluded = [step for step in excluded if step["patients_removed"]]
    small = mask.small(*(step["patients_removed"] for step in excluded))

    def box(count: int, label: str, groups: Sequence[int | None], rounded: bool) -> Box:
        known = [n for n in groups if n is not None]
        neither = count - sum(known)
        if rounded or len(known) < len(ARMS) or not any(known) or mask.small(*known, neither):
            return Box(mask.count(count, rounded), label)
        parts = [f"{name}: {n:,}" for name, n in zip(content.labels.values(), known, strict=True)]
        return Box(mask.count(count), label, parts + [f"neither: {neither:,}"] * bool(neither))

    def removed(step: Row, groups: Sequence[int | None], rounded: bool = False) -> Box:
        return box(step["patients_removed"], _REASONS[step["step"]], groups, rounded)

    cohort, matchable = ([whole[f"{what}_{arm}"] for arm in ARMS] for what in ("n", "matchable"))
    alone = [n - matched for n, matched in zip(cohort, matchable, strict=True)]
    label = "patients in the rows read" if content.study.count else "rows read"
    return [
        Stage(
            Box(mask.count(read["patients_left"], small or blurred), label),
            [removed(step, [step[f"removed_{arm}"] for arm in ARMS]) for step in excluded],
        ),
        Stage(
            box(sum(cohort), "patients in the two groups", cohort, blurred),
            [removed(unmatched, alone, blurred)],
        ),
        Stage(box(sum(matchable), "matchable patients", matchable, mask.blurs_matchable)),
        Stage(Box(mask.count(whole["pairs"]), "pairs in any one matching")),
    ]
