"""The cumulative incidence curves, with the numbers at risk."""

from __future__ import annotations

import textwrap

from matplotlib.ticker import FuncFormatter, MaxNLocator

from dem_spark.report.canvas import BLUE, GREY, ORANGE, WIDTH, Chart, fitted
from dem_spark.report.content import Content, Section
from dem_spark.report.follow_up import timing
from dem_spark.report.formats import moment
from dem_spark.report.masking import Mask
from dem_spark.report.steps import Shown
from dem_spark.study.definition import ARMS

_LOOKS = {"treated": (BLUE, "-"), "control": (ORANGE, (0, (4, 1.5)))}
_LEFT, _RIGHT, _TOP, _HEIGHT = 1.35, 0.4, 0.85, 2.3


def curves(content: Content, section: Section, mask: Mask) -> Chart:
    shown, outcome = Shown(content, section, mask), section.outcome
    notes = ["The numbers at risk are weighted."]
    if any("about" in shown.at_risk(arm, tick) for arm in ARMS for tick in shown.ticks):
        notes.append("Those with ~ are rounded.")
    if any(own.pooled for own in shown.steps.values()):
        notes.append(
            f"A curve runs straight where it pools events to at least {mask.min_cell}, and stops "
            "before fewer are at risk."
        )
    chart = Chart(_TOP + _HEIGHT + 1.95)
    chart.write(0.1, 0.2, fitted(f"{section.title}: risk over time", 62), weight="bold")
    axes = chart.panel(_LEFT, _TOP, _RIGHT, _HEIGHT)
    table = _TOP + _HEIGHT + 0.7
    chart.write(0.1, table, "At risk", weight="bold", size=8.5)
    for row, (arm, (colour, dashes)) in enumerate(_LOOKS.items(), 1):
        own, label = shown.steps[arm], content.labels[arm]
        axes.plot(own.times, own.risks, color=colour, linestyle=dashes, clip_on=False)
        top = table + 0.3 * row - 0.05
        chart.write(0.1, top, fitted(label, 13), size=8, linespacing=1)
        for tick in shown.ticks:
            x = _LEFT + (WIDTH - _LEFT - _RIGHT) * tick / shown.end
            chart.write(
                x, top, shown.at_risk(arm, tick).replace("about ", "~"), ha="center", size=7.5
            )
    labels = [fitted(content.labels[arm], 30) for arm in _LOOKS]
    axes.legend(axes.lines, labels, loc="lower left", bbox_to_anchor=(-0.03, 1), ncols=2)
    highest = max(float(own.risks.max()) for own in shown.steps.values())
    axes.set(xlim=(0, shown.end), ylim=(0, min(1.08 * highest, 1) or 1))
    axes.set_xticks(shown.ticks, list(map(moment, shown.ticks)))
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda risk, _: f"{100 * risk:.6g}%"))
    axes.grid(axis="y", color=GREY, linewidth=0.3)
    axes.set_ylabel("Cumulative incidence")
    since, time = timing(content, outcome)
    axes.set_xlabel(fitted(f"Days since {since}" if since else time, 55))
    chart.write(0.1, table + 0.8, textwrap.fill(" ".join(notes), 92), size=7.5, va="top")
    return chart
