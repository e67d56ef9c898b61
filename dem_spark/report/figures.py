"""The figures by name. They are masked as the report is."""

from __future__ import annotations

from dem_spark.errors import DemError
from dem_spark.report import dots
from dem_spark.report.canvas import BLUE, INK, Chart, message, style
from dem_spark.report.content import Content
from dem_spark.report.flow import flow
from dem_spark.report.masking import Mask
from dem_spark.report.signature import signature
from dem_spark.report.survival import curves
from dem_spark.study.words import listing, suggest

KINDS = ("distribution", "survival", "forest", "balance", "representation", "flow")


def plot(
    content: Content,
    kind: str,
    outcome: str | None = None,
    level: str | None = None,
    mask: Mask | None = None,
) -> Chart:
    if kind not in KINDS:
        raise DemError(
            f"There is no plot '{kind}'.{suggest(str(kind), KINDS)} The kinds are {listing(KINDS)}."
        )
    mask = mask or Mask(content, content.study.min_cell)
    with style():
        if kind == "distribution":
            return _distribution(content, mask, outcome, level)
        if kind == "survival":
            return _survival(content, mask, outcome)
        if kind == "forest":
            return (
                dots.forest(content, mask) if content.findings else message("There is no outcome.")
            )
        return {"balance": dots.balance, "representation": dots.representation, "flow": _flow}[
            kind
        ](content, mask)


def _distribution(content: Content, mask: Mask, outcome: str | None, level: str | None) -> Chart:
    counted = [finding for finding in content.overall if finding.has_distribution]
    chosen = [
        finding
        for finding in counted
        if outcome in (None, finding.variable[0])
        and (level is None or str(level) == finding.variable[1])
    ]
    if not chosen:
        choices = f": {listing(finding.title for finding in counted)}" if counted else ""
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


def _flow(content: Content, mask: Mask) -> Chart:
    stages = flow(content, mask)
    heights = [0.65 + 0.2 * len(stage.removed) for stage in stages]
    chart, top = Chart(sum(heights)), 0.3
    box = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": BLUE}
    for stage, height in zip(stages, heights, strict=True):
        chart.write(0.3, top, f"{stage.count} {stage.label}", bbox=box, weight="bold")
        for line, text in enumerate(stage.removed):
            chart.write(0.9, top + 0.4 + 0.2 * line, f"less {text}")
        if stage is not stages[-1]:
            chart.write(0.5, top + height / 2, "↓", size=14, color=INK)
        top += height
    return chart
