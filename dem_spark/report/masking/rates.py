"""A time outcome's rates and median follow-up. A rate times its person-time gives the events."""

from __future__ import annotations

from dataclasses import replace

from dem_spark.checks.diagnostic import Place
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.masking.rows import CRUDE_COLUMNS, EFFECT_COLUMNS, column_names, copied
from dem_spark.report.reasons import Noted, Reason, masked
from dem_spark.report.shown import Finding, Rates
from dem_spark.report.time_axis import duration
from dem_spark.stats.schemas import Row
from dem_spark.study import formats
from dem_spark.study.estimands import CRUDE
from dem_spark.study.values import ARMS

_COLUMNS = EFFECT_COLUMNS + column_names("person_time_* rate_*")


def rates(content: Content, rule: Rule, findings: list[Finding]) -> dict[str, Rates]:
    """`findings` have the events as the curves leave them."""
    shown = {}
    for whole in (f for f in findings if f.subgroup == "all" and f.time is None):
        measures, place = whole.outcome.rate_measures, Place("all", whole.outcome.name)
        matched, crude = (
            content.tables.estimates("rates", estimand, place)
            for estimand in (content.analysis.estimand.name, CRUDE)
        )
        if not (measures and matched and content.whole["pairs"]):
            continue
        reason, crude_reason = (
            next((text.reason for text in texts if isinstance(text, Noted)), None)
            for texts in (whole.events, whole.crude_events)
        )
        finding = replace(
            whole,
            effects={m: copied(matched[m.name], _COLUMNS, reason) for m in measures},
            crude={m: copied(crude[m.name], CRUDE_COLUMNS, crude_reason) for m in measures},
            masked_for=reason,
            crude_masked_for=crude_reason,
            conditional=(),
        )
        row = matched[measures[0].name]
        medians = [_median(content, rule, whole, row, arm) for arm in ARMS]
        shown[whole.outcome.name] = Rates(finding, medians)
    return shown


def _median(content: Content, rule: Rule, whole: Finding, row: Row, arm: str) -> str:
    """It is the time at which someone was censored, who must be one of many."""
    if whole.masked_for:
        return masked(whole.masked_for)
    group = content.tables.survival("all", whole.outcome.name, arm)
    median = row[f"median_follow_up_{arm}"]
    censored, at_risk = group.totals[-1], 0 if median is None else group.remaining(median)[1]
    if rule.small(censored, at_risk):
        return masked(Reason.ENDINGS)
    if median is None:
        return "not reached" if len(group.time) else formats.NOT_DEFINED
    return duration(whole.outcome, median)
