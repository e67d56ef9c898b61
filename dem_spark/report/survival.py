"""The cumulative incidence curves, with the numbers at risk."""

from __future__ import annotations

import textwrap

from matplotlib.ticker import FuncFormatter, MaxNLocator

from dem_spark.report.canvas import BLUE, GREY, ORANGE, WIDTH, Chart, fitted
from dem_spark.report.shown import Section, Shown
from dem_spark.report.wording import whom
from dem_spark.study.formats import moment

_LOOKS = {"treated": (BLUE, "-"), "control": (ORANGE, (0, (4, 1.5)))}
_LEFT, _RIGHT, _TOP, _HEIGHT = 0.8, 0.4, 0.85, 2.3


def curves(shown: Shown, section: Section) -> Chart:
    outcome = section.outcome
    groups, ticks, end = shown.curves[outcome.name]
    notes = ["The numbers at risk are weighted."]
    if any(curve.at_risk[tick].is_rounded for curve in groups.values() for tick in ticks):
        notes.append("Those with ~ are rounded.")
    if any(curve.pooled for curve in groups.values()):
        notes.append(
            f"A curve runs straight where it pools events to at least {shown.min_cell}, and stops "
            "before fewer are at risk."
        )
    chart = Chart(_TOP + _HEIGHT + 2.1)
    chart.describe(f"Describes {whom(shown.estimand)}.")
    chart.write(0.1, 0.2, fitted(f"{section.title}: risk over time", 62), weight="bold")
    axes = chart.panel(_LEFT, _TOP, _RIGHT, _HEIGHT)
    table = _TOP + _HEIGHT + 0.7
    for row, (arm, (colour, dashes)) in enumerate(_LOOKS.items(), 1):
        curve, label = groups[arm], shown.labels[arm]
        axes.plot(curve.times, curve.risks, color=colour, linestyle=dashes, clip_on=False)
        top = table + 0.4 * row - 0.22
        chart.write(0.1, top - 0.18, fitted(f"At risk: {label}", 76, 1), weight="bold", size=7.5)
        for tick in ticks:
            x = _LEFT + (WIDTH - _LEFT - _RIGHT) * tick / end
            chart.write(x, top, curve.at_risk[tick].text("~"), ha="center", size=7.5)
    labels = [fitted(shown.labels[arm], 28) for arm in _LOOKS]
    axes.legend(axes.lines, labels, loc="lower left", bbox_to_anchor=(-0.03, 1), ncols=2)
    highest = max(float(curve.risks.max()) for curve in groups.values())
    axes.set(xlim=(0, end), ylim=(0, min(1.08 * highest, 1) or 1))
    axes.set_xticks(ticks, list(map(moment, ticks)))
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda risk, _: f"{100 * risk:.6g}%"))
    axes.grid(axis="y", color=GREY, linewidth=0.3)
    axes.set_ylabel("Cumulative incidence")
    axes.set_xlabel(fitted(outcome.time_axis(shown.names), 55))
    chart.write(0.1, table + 0.8, textwrap.fill(" ".join(notes), 92), size=7.5, va="top")
    return chart
