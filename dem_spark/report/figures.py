"""The figures by name. They are drawn from the report's record."""

from __future__ import annotations

import logging

from dem_spark.errors import DemError
from dem_spark.report import dots
from dem_spark.report.canvas import Chart, message, style
from dem_spark.report.days import days_chart
from dem_spark.report.flow_chart import flow_chart
from dem_spark.report.forest import forest, shown_findings
from dem_spark.report.reasons import Reason, caption
from dem_spark.report.shown import Finding, Shown
from dem_spark.report.signature import signature
from dem_spark.report.survival import curves
from dem_spark.study.words import listing, suggest

KINDS = ("distribution", "survival", "forest", "balance", "representation", "flow", "days")
_ONLY_OF_COHORTS = ("distribution", "survival", "days")

_LOG = logging.getLogger("dem_spark")


def plot(
    shown: Shown,
    kind: str,
    outcome: str | None = None,
    level: str | None = None,
    measure: str | None = None,
) -> Chart:
    if kind not in KINDS:
        raise DemError(
            f"There is no plot '{kind}'.{suggest(str(kind), KINDS)} The kinds are {listing(KINDS)}."
        )
    if measure and kind != "forest":
        raise DemError(f"Only the plot 'forest' takes a `measure`. Leave it out for '{kind}'.")
    if shown.analysis.case and kind in _ONLY_OF_COHORTS:
        others = listing(name for name in KINDS if name not in _ONLY_OF_COHORTS)
        raise DemError(f"A case-control study has no plot '{kind}'. Choose one of {others}.")
    with style():
        if kind == "distribution":
            return _distribution(shown, outcome, level)
        if kind == "survival":
            return _survival(shown, outcome)
        if kind == "forest":
            return _forest(shown, outcome, level, measure)
        if kind == "flow":
            return flow_chart(shown.patients.flow)
        if kind == "days":
            return _days(shown)
        return dots.differences(shown, kind, dots.drawn(shown, dots.SERIES[kind]))


def _chosen(findings: list[Finding], outcome: str | None, level: str | None) -> list[Finding]:
    return [
        finding
        for finding in findings
        if outcome in (None, finding.variable[0])
        and (level is None or str(level) == finding.variable[1])
    ]


def _choices(findings: list[Finding]) -> str:
    """The outcomes as they are typed, and not by their labels."""
    typed = (" = ".join(filter(None, finding.variable[:2])) for finding in findings)
    return f": {listing(dict.fromkeys(typed))}" if findings else ""


def _forest(shown: Shown, outcome: str | None, level: str | None, measure: str | None) -> Chart:
    findings, noun = [f for f in shown.findings if not f.is_reference], shown.phrases.outcome
    if not findings:
        return message(f"There is no {noun}.")
    chosen = _chosen(findings, outcome, level)
    if not chosen:
        _LOG.warning("warning: No %s fits, so all are drawn%s.", noun, _choices(findings))
    chosen = chosen or findings
    measures = dict.fromkeys(one.name for finding in chosen for one in finding.effects)
    if measure and measure not in measures:
        raise DemError(
            f"There is no measure '{measure}' to draw. Choose one of {listing(measures)}."
        )
    having = [finding for finding in chosen if finding.measure_named(measure or None)]
    return forest(shown, shown_findings(having), measure)


def _distribution(shown: Shown, outcome: str | None, level: str | None) -> Chart:
    if shown.analysis.treated_on:
        raise DemError(
            "The plot 'distribution' needs two fixed groups. With `treated_on`, use "
            "plot('survival'), plot('forest') or plot('days')."
        )
    if shown.analysis.tolerances:
        raise DemError(
            "With `within` there is no plot 'distribution': a control may serve in several cells, "
            "so the spread over the matchings is not known. Use plot('forest') or plot('balance')."
        )
    counted = [finding for finding in shown.overall if finding.outcome.has_distribution]
    chosen = _chosen(counted, outcome, level)
    if not chosen:
        choices = _choices(counted)
        has_curves = any(outcome.has_curves for outcome in shown.analysis.outcomes)
        timed = " For follow-up time, use plot('survival')." if has_curves else ""
        raise DemError(
            f"This plot needs a binary or categorical outcome of the study{choices}.{timed}"
        )
    if not shown.has_pairs:
        return message("Nothing matched, so there are no matchings to draw.")
    if chosen[0].masked:
        return _masked(shown, chosen[0])
    return signature(shown, chosen[0])


def _survival(shown: Shown, outcome: str | None) -> Chart:
    timed = [section for section in shown.sections if section.outcome.has_curves]
    chosen = next((section for section in timed if outcome in (None, section.outcome.name)), None)
    if not chosen:
        choices = f": {listing(section.outcome.name for section in timed)}" if timed else ""
        raise DemError(
            f"This plot needs an outcome of the study that has a `time` or a `date`{choices}."
        )
    if not shown.has_pairs:
        return message("Nothing matched, so there are no curves to draw.")
    if chosen.outcome.name not in shown.curves:
        return _masked(shown, chosen.findings[-1])
    return curves(shown, chosen)


def _days(shown: Shown) -> Chart:
    if not shown.analysis.treated_on:
        raise DemError(
            "The plot 'days' needs a study that is matched day by day, with `treated_on`. This "
            "one has two fixed groups: plot('flow') shows who found a match."
        )
    if shown.days:
        return days_chart(shown, shown.days)
    if not shown.has_pairs:
        return message("Nothing matched, so there are no days to draw.")
    return message(caption([Reason.FEW_PATIENTS], shown.min_cell, shown.phrases))


def _masked(shown: Shown, finding: Finding) -> Chart:
    return message(caption(filter(None, [finding.masked_for]), shown.min_cell, shown.phrases))
