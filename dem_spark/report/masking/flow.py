"""The numbers of patients, from rows read to pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.reasons import Noted, Reason, masked
from dem_spark.report.shown import Box, Patients, Stage
from dem_spark.stats.schemas import Row
from dem_spark.study.layout import Status
from dem_spark.study.values import ARMS

_REASONS = {
    "outside_where": "outside the chosen cohort",
    "missing_treatment": "with no treatment recorded",
    "other_treatment": "with another treatment",
    "missing_covariate": "lacking a covariate",
    "missing_outcomes": "lacking every outcome",
    "missing_some_outcomes": "lacking some outcomes",
    "no_follow_up": "with no follow-up",
    "unmatched": "with no match in the other group",
}


@dataclass(frozen=True)
class _Count:
    """A known number, with some small ones added or taken away. Their sizes are forgotten."""

    known: int = 0
    added: int = 0
    taken: int = 0

    def __add__(self, other: _Count) -> _Count:
        return _Count(self.known + other.known, self.added + other.added, self.taken + other.taken)

    def text(self, rule: Rule) -> str:
        if not self.added + self.taken:
            return f"{self.known:,}"
        if not self.known:
            return Noted(f"<{self.added * rule.min_cell}", Reason.FEW_PATIENTS)
        guess = self.known + (self.added - self.taken) * rule.min_cell / 2
        rounded = rule.rounded(guess, least=0 if self.taken else self.known)
        return Noted(f"about {rounded:,}", Reason.FEW_PATIENTS)


def _count(number: int, rule: Rule) -> _Count:
    return _Count(added=1) if rule.small(number) else _Count(int(number))


def _group(size: int, matchable: int, rule: Rule) -> tuple[_Count, _Count, _Count]:
    """Its patients, those with no match, and the matchable."""
    without, with_ = _count(size - matchable, rule), _count(matchable, rule)
    if with_.added and without.known:  # Table 1 needs the group's size
        return _Count(size), _Count(size, taken=1), with_
    return without + with_, without, with_


def patients(content: Content, rule: Rule) -> Patients:
    whole, lines = content.whole, content.manifest["rows"]
    cohort, alone, matchable = zip(
        *(_group(whole[f"n_{arm}"], whole[f"matchable_{arm}"], rule) for arm in ARMS), strict=True
    )
    steps = _steps(content)
    read = sum((_count(step["patients_removed"], rule) for step in steps), sum(cohort, _Count()))
    pairs, few_pairs = rule.text(whole["pairs"]), rule.small(whole["pairs"])

    def box(groups: Sequence[_Count], label: str) -> Box:
        total = sum(groups, _Count())
        texts = [group.text(rule) for group in groups]
        return Box(total.text(rule), label, _named(content, texts) if total != _Count() else ())

    rows = "patients in the rows read" if content.analysis.count else "rows read"
    noun = "pair" if whole["pairs"] == 1 and not few_pairs else "pairs"
    flow = [
        Stage(Box(read.text(rule), rows), [_removed(content, rule, step) for step in steps]),
        Stage(box(cohort, "patients in the two groups"), [box(alone, _REASONS["unmatched"])]),
        Stage(box(matchable, "matchable patients")),
        Stage(Box(pairs, f"{noun} in any one matching")),
    ]
    weight = content.analysis.estimand.size(
        matchable[0], matchable[1], _count(whole["pairs"], rule)
    )
    left_out = [[step[f"removed_{arm}"] for step in steps] for arm in ARMS]
    told = any(map(any, left_out)) and not any(_hides_groups(step, rule) for step in steps)
    return Patients(
        flow,
        reasons=frozenset(step["step"] for step in steps if step["patients_removed"]),
        has_criteria=any("criterion" in step for step in steps),
        left_out=[f"{sum(group):,}" for group in left_out] if told else (),
        cohort=[group.text(rule) for group in cohort],
        matchable=[group.text(rule) for group in matchable],
        shares=[
            None if n.added or part.added or not n.known else part.known / n.known
            for n, part in zip(cohort, matchable, strict=True)
        ],
        effective=[
            masked(Reason.FEW_PATIENTS) if few_pairs else f"{size:,.1f}"
            for size in content.both("ess")
        ],
        few_unmatched=[bool(group.added) for group in alone],
        pairs=pairs,
        pairs_in_words=f"{pairs} {noun}",
        weight=weight.text(rule),
        log10_matchings=None if _gives_sizes(whole, rule) else whole["log10_matchings"],
        clusters=whole["matched_clusters"] if rule.min_cell < 2 else None,
        rows=(lines["read"] - lines["cohort"], lines["read"]) if rule.min_cell < 2 else None,
    )


def _steps(content: Content) -> list[Row]:
    """Those before matching. Named criteria stand in place of their sum, even if they took none."""
    outside = Status.OUTSIDE_WHERE.label
    criteria = [row | {"step": outside} for row in content.tables.rows("exclusions")]
    steps = [step for step in content.tables.rows("attrition")[1:-1] if step["patients_removed"]]
    return criteria + [step for step in steps if not criteria or step["step"] != outside]


def _hides_groups(step: Row, rule: Rule) -> bool:
    """Whether the step's patients by group are not known, or one of its parts is small."""
    groups = [step[f"removed_{arm}"] for arm in ARMS]
    if None in groups:
        return True
    return any(groups) and rule.small(*groups, step["patients_removed"] - sum(groups))


def _gives_sizes(whole: Row, rule: Rule) -> bool:
    """A small number of matchings can be factored into the clusters' sizes."""
    return rule.min_cell > 1 and (whole["log10_matchings"] <= 9 or rule.small(whole["pairs"]))


def _named(content: Content, texts: Sequence[str]) -> list[str]:
    return [f"{content.names.arm(arm)}: {text}" for arm, text in zip(ARMS, texts, strict=True)]


def _removed(content: Content, rule: Rule, step: Row) -> Box:
    """The step is not given by group if a part is small."""
    total, groups = step["patients_removed"], [step[f"removed_{arm}"] for arm in ARMS]
    label = f"not meeting “{step['criterion']}”" if "criterion" in step else _REASONS[step["step"]]
    box = Box(rule.text(total), label)
    if not any(groups) or _hides_groups(step, rule):
        return box
    neither = [f"neither: {total - sum(groups):,}"] if total > sum(groups) else []
    return box._replace(groups=_named(content, [f"{n:,}" for n in groups]) + neither)
