"""The figures by name. They are masked as the report is."""

from __future__ import annotations

import logging

from dem_spark.errors import DemError
from dem_spark.report import dots
from dem_spark.report.canvas import Chart, message, style
from dem_spark.report.content import Content, Finding
from dem_spark.report.flow import flow
from dem_spark.report.flow_chart import flow_chart
from dem_spark.report.masking import Mask
from dem_spark.report.signature import signature
from dem_spark.report.survival import curves
from dem_spark.study.words import listing, suggest

KINDS = ("distribution", "survival", "forest", "balance", "representation", "flow")

_LOG = logging.getLogger("dem_spark")


def plot(
    content: Content,
    kind: str,
    outcome: str | None = None,
    level: str | None = None,
    mask: Mask | None = None,
    measure: str | None = None,
) -> Chart:
    if kind not in KINDS:
        raise DemError(
            f"There is no plot '{kind}'.{suggest(str(kind), KINDS)} The kinds are {listing(KINDS)}."
        )
    if measure and kind != "forest":
        raise DemError(f"Only the plot 'forest' takes a `measure`. Leave it out for '{kind}'.")
    mask = mask or Mask(content, content.study.min_cell)
    with style():
        if kind == "distribution":
            return _distribution(content, mask, outcome, level)
        if kind == "survival":
            return _survival(content, mask, outcome)
        if kind == "forest":
            return _forest(content, mask, outcome, level, measure)
        if kind == "flow":
            return flow_chart(flow(content, mask))
        return (dots.balance if kind == "balance" else dots.representation)(content, mask)


def _chosen(findings: list[Finding], outcome: str | None, level: str | None) -> list[Finding]:
    return [
        finding
        for finding in findings
        if outcome in (None, finding.variable[0])
        and (level is None or str(level) == finding.variable[1])
    ]


def _choices(findings: list[Finding]) -> str:
    """As they are typed, and not by their labels."""
    typed = (" = ".join(filter(None, finding.variable[:2])) for finding in findings)
    return f": {listing(dict.fromkeys(typed))}" if findings else ""


def _forest(
    content: Content, mask: Mask, outcome: str | None, level: str | None, measure: str | None
) -> Chart:
    if not content.findings:
        return message("There is no outcome.")
    chosen = _chosen(content.findings, outcome, level)
    if not chosen:
        _LOG.warning("warning: No outcome fits, so all are drawn%s.", _choices(content.findings))
    chosen = chosen or content.findings
    measures = dict.fromkeys(name for finding in chosen for name in finding.effects)
    if measure and measure not in measures:
        raise DemError(
            f"There is no measure '{measure}' to draw. Choose one of {listing(measures)}."
        )
    having = [finding for finding in chosen if not measure or measure in finding.effects]
    return dots.forest(content, having, mask, measure)


def _distribution(content: Content, mask: Mask, outcome: str | None, level: str | None) -> Chart:
    counted = [finding for finding in content.overall if finding.has_distribution]
    chosen = _chosen(counted, outcome, level)
    if not chosen:
        choices = _choices(counted)
        timed = " For follow-up time, use plot('survival')." * any(
            o.time for o in content.study.outcomes
        )
        raise DemError(
            f"This plot needs a binary or categorical outcome of the study{choices}.{timed}"
        )
    if not content.whole["pairs"]:
        return message("Nothing matched, so there are no matchings to draw.")
    if mask.hides(chosen[0]):
        return _masked(mask)
    return signature(content, chosen[0])


def _survival(content: Content, mask: Mask, outcome: str | None) -> Chart:
    timed = [section for section in content.sections if section.outcome.time]
    chosen = next((own for own in timed if outcome in (None, own.outcome.name)), None)
    if not chosen:
        choices = f": {listing(own.outcome.name for own in timed)}" if timed else ""
        raise DemError(f"This plot needs an outcome of the study that has a `time`{choices}.")
    if not content.whole["pairs"]:
        return message("Nothing matched, so there are no curves to draw.")
    if mask.hides(chosen.findings[-1]):
        return _masked(mask)
    return curves(content, chosen, mask)


def _masked(mask: Mask) -> Chart:
    return message(f"Masked: it would reveal a count below {mask.min_cell} (`min_cell`).")
