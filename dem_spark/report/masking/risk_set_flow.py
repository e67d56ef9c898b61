"""The flow of people through risk sets, where one person may be in both groups."""

from __future__ import annotations

from collections.abc import Sequence

from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.masking.counts import Count, Group, counted
from dem_spark.report.shown import Box
from dem_spark.stats.risk_sets import FURTHER_ROWS, NEVER_ELIGIBLE
from dem_spark.stats.schemas import Row
from dem_spark.study.layout import Lost

# The scan's own steps know only whether a row has a day of treatment.
GROUPS_IN_THE_SCAN = ("Ever treated", "Never treated")

_LOST = {
    Lost.AFTER_FOLLOW_UP.label: "treated after their follow-up ended",
    Lost.ON_LAST_DAY.label: "treated on their last day of follow-up",
    Lost.OUTSIDE_ELIGIBILITY.label: "treated while not eligible",
}
STEPS = _LOST | {
    FURTHER_ROWS: "further rows of people who have several",
    NEVER_ELIGIBLE: "untreated, and not eligible on any day of treatment",
}


def staying(step: Row) -> int:
    """Those whose treatment this step does not match, and who are controls all the same."""
    return step["removed_treated"] - step["patients_removed"] if step["step"] in _LOST else 0


def removed(content: Content, rule: Rule, step: Row) -> Box:
    """For one of `STEPS`. The sum of those who leave and those who stay is never given."""
    box = Box(rule.text(step["patients_removed"]), STEPS[step["step"]])
    if not staying(step):
        return box
    told = (n for n in map(staying, content.tables.rows("attrition")) if not rule.small(n))
    leaves_few = rule.small(content.whole["n_control"] - sum(told))
    number = "some" if leaves_few else rule.text(staying(step))
    if not step["patients_removed"]:
        return Box("0", f"of those {box.label}", [f"{number} stay, as controls"])
    return box._replace(groups=[f"and {number} more, who stay as controls"])


def unmatched(rule: Rule, groups: Sequence[Group]) -> list[Box]:
    labels = "treated with no match on their day", "controls with no match on any day"
    return [Box(g.alone.text(rule), label) for g, label in zip(groups, labels, strict=True)]


def people(content: Content, rule: Rule, groups: Sequence[Group]) -> Count:
    """Those in either group. Less the groups' sizes, they give those in one alone, or in both."""
    whole, attrition = content.whole, content.tables.rows("attrition")
    total, (treated, control) = attrition[-2]["patients_left"], (g.cohort for g in groups)
    only_treated, only_control = total - whole["n_control"], total - whole["n_treated"]
    both = total - only_treated - only_control
    stay = [staying(step) for step in attrition]
    never = only_control - sum(stay)
    candidates = []
    if not only_treated or rule.small(only_treated):
        candidates.append(control + counted(only_treated, rule))
    if not never or rule.small(never):
        candidates.append(sum((counted(part, rule) for part in (*stay, never)), treated))
    if rule.small(both):
        candidates.append(treated + control + Count(taken=1))
    candidates = candidates or [treated + control + Count(-both)]
    return next((count for count in candidates if not count.is_exact), candidates[0])
