"""The numbers of patients, from rows read to pairs."""

from __future__ import annotations

from collections.abc import Sequence

from dem_spark.report.masking import risk_set_flow
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.masking.counts import Count, Group, counted
from dem_spark.report.phrases import phrases_of
from dem_spark.report.reasons import Reason, masked
from dem_spark.report.shown import Box, Patients, Stage
from dem_spark.stats.schemas import Row
from dem_spark.study.layout import Status
from dem_spark.study.values import ARMS

_REASONS = {
    "outside_where": "outside the chosen cohort",
    "missing_treatment": "with no {0.treatment} recorded",
    "other_treatment": "with another {0.treatment}",
    "missing_covariate": "lacking a covariate",
    "missing_outcomes": "lacking every {0.outcome}",
    "missing_some_outcomes": "lacking some {0.outcome}s",
    "no_follow_up": "with no follow-up",
    "unmatched": "with no match in the other group",
}


def patients(content: Content, rule: Rule) -> Patients:
    whole, lines = content.whole, content.manifest["rows"]
    groups = [Group.of(whole[f"n_{arm}"], whole[f"matchable_{arm}"], rule) for arm in ARMS]
    cohort, alone, matchable = zip(*groups, strict=True)
    steps, has_fixed_groups = _steps(content), not content.analysis.treated_on
    everyone, stages = (_of_fixed_groups if has_fixed_groups else _of_risk_sets)(
        content, rule, groups
    )
    read = sum((counted(step["patients_removed"], rule) for step in steps), everyone)
    pairs, few_pairs = rule.text(whole["pairs"]), rule.small(whole["pairs"])
    rows = "patients in the rows read" if content.analysis.count else "rows read"
    noun = "pair" if whole["pairs"] == 1 and not few_pairs else "pairs"
    flow = [
        Stage(Box(read.text(rule), rows), [_removed(content, rule, step) for step in steps]),
        *stages,
    ]
    phrases = phrases_of(content.analysis, bool(content.manifest.get("set_ids")))
    clusters = _clusters(content, rule)
    if phrases.counts_pairs:
        flow.append(Stage(Box(pairs, f"{noun} in any one matching")))
    elif clusters is not None:
        flow.append(Stage(Box(f"{clusters:,}", phrases.cluster + ("" if clusters == 1 else "s"))))
    weight = content.analysis.estimand.size(
        matchable[0], matchable[1], counted(whole["pairs"], rule)
    )
    left_out = [[step[f"removed_{arm}"] for step in steps] for arm in ARMS]
    told = any(map(any, left_out)) and not any(_hides_groups(step, rule) for step in steps)
    return Patients(
        flow,
        reasons=frozenset(step["step"] for step in steps if _took_any(step)),
        has_criteria=any("criterion" in step for step in steps),
        left_out=[f"{sum(group):,}" for group in left_out] if told and has_fixed_groups else (),
        cohort=[group.text(rule) for group in cohort],
        matchable=[group.text(rule) for group in matchable],
        shares=[
            None if n.added or part.added or not n.known else part.known / n.known
            for n, part in zip(cohort, matchable, strict=True)
        ],
        effective=[
            masked(Reason.FEW_PATIENTS) if few_pairs or group.added else f"{size:,.1f}"
            for size, group in zip(content.both("ess"), matchable, strict=True)
        ],
        few_unmatched=[bool(group.added) for group in alone],
        pairs=pairs,
        pairs_in_words=f"{pairs} {noun}",
        weight=weight.text(rule),
        log10_matchings=None if _gives_sizes(content, rule) else whole["log10_matchings"],
        clusters=clusters,
        rows=(lines["read"] - lines["cohort"], lines["read"])
        if rule.min_cell < 2 and has_fixed_groups
        else None,
    )


def _clusters(content: Content, rule: Rule) -> int | None:
    """Where sets have one size, their number would tell how few have another."""
    clusters = int(content.whole["matched_clusters"])
    if rule.min_cell < 2:
        return clusters
    if not content.analysis.case or clusters < rule.min_cell or content.few_unmatched(rule):
        return None
    beyond = content.both("matchable") % clusters
    is_telling = any(0 < min(n, clusters - n) < rule.min_cell for n in beyond)
    return None if is_telling else clusters


def _of_fixed_groups(
    content: Content, rule: Rule, groups: Sequence[Group]
) -> tuple[Count, list[Stage]]:
    """The cohort's patients, and the stages from them to the matchable."""
    cohort, alone, matchable = zip(*groups, strict=True)

    def box(parts: Sequence[Count], label: str) -> Box:
        total = sum(parts, Count())
        texts = [part.text(rule) for part in parts]
        return Box(total.text(rule), label, _named(content, texts) if total != Count() else ())

    return sum(cohort, Count()), [
        Stage(box(cohort, "patients in the two groups"), [box(alone, _REASONS["unmatched"])]),
        Stage(box(matchable, "matchable patients")),
    ]


def _of_risk_sets(
    content: Content, rule: Rule, groups: Sequence[Group]
) -> tuple[Count, list[Stage]]:
    """The groups overlap, so each further total would give further counts. Only one is given."""
    people = risk_set_flow.people(content, rule, groups)
    cohort, _, matchable = (
        _named(content, [part.text(rule) for part in parts]) for parts in zip(*groups, strict=True)
    )
    eligible = Box(people.text(rule), "people in one group or both", cohort)
    return people, [
        Stage(eligible, risk_set_flow.unmatched(rule, groups)),
        Stage(Box("Matchable", "people, in one group or both", matchable)),
    ]


def _took_any(step: Row) -> bool:
    return bool(step["patients_removed"] or risk_set_flow.staying(step))


def _steps(content: Content) -> list[Row]:
    """Those before matching. Named criteria stand in place of their sum, even if they took none."""
    outside = Status.OUTSIDE_WHERE.label
    criteria = [row | {"step": outside} for row in content.tables.rows("exclusions")]
    steps = [step for step in content.tables.rows("attrition")[1:-1] if _took_any(step)]
    return criteria + [step for step in steps if not criteria or step["step"] != outside]


def _hides_groups(step: Row, rule: Rule) -> bool:
    """Whether the step's patients by group are not known, or one of its parts is small."""
    groups = [step[f"removed_{arm}"] for arm in ARMS]
    if None in groups:
        return True
    return any(groups) and rule.small(*groups, step["patients_removed"] - sum(groups))


def _gives_sizes(content: Content, rule: Rule) -> bool:
    """A small number of matchings can be factored into the clusters' sizes."""
    return rule.min_cell > 1 and (
        content.whole["log10_matchings"] <= 9 or content.few_matched(rule)
    )


def _named(content: Content, texts: Sequence[str], names: Sequence[str] = ()) -> list[str]:
    names = names or [content.names.arm(arm) for arm in ARMS]
    return [f"{name}: {text}" for name, text in zip(names, texts, strict=True)]


def _removed(content: Content, rule: Rule, step: Row) -> Box:
    """The step is not given by group if a part is small."""
    if step["step"] in risk_set_flow.STEPS:
        return risk_set_flow.removed(content, rule, step)
    total, groups = step["patients_removed"], [step[f"removed_{arm}"] for arm in ARMS]
    if "criterion" in step:
        label = f"not meeting “{step['criterion']}”"
    else:
        label = _REASONS[step["step"]].format(content.analysis.terms)
    box = Box(rule.text(total), label)
    if not any(groups) or _hides_groups(step, rule):
        return box
    neither = [f"neither: {total - sum(groups):,}"] if total > sum(groups) else []
    names = risk_set_flow.GROUPS_IN_THE_SCAN if content.analysis.treated_on else ()
    return box._replace(groups=_named(content, [f"{n:,}" for n in groups], names) + neither)
