"""The cumulative incidence curves, with their bands and the numbers at risk."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from matplotlib.ticker import FuncFormatter, MaxNLocator

from dem_spark.report.canvas import BLUE, GREY, ORANGE, WIDTH, Chart, fitted
from dem_spark.report.shown import Section, Shown
from dem_spark.report.wording import whom

_LOOKS = {"treated": (BLUE, "-"), "control": (ORANGE, (0, (4, 1.5)))}
_LEFT, _RIGHT, _TOP, _HEIGHT = 0.8, 0.4, 0.85, 2.3
_NOTE_LINE = 0.135  # inches


def curves(shown: Shown, section: Section) -> Chart:
    groups, axis = shown.curves[section.outcome.name]
    notes = textwrap.wrap(" ".join(_notes(shown, section)), 92)
    table = _TOP + _HEIGHT + 0.7
    chart = Chart(table + 1.1 + _NOTE_LINE * len(notes))
    chart.describe(f"Describes {whom(shown.estimand)}.")
    chart.write(0.1, 0.2, fitted(f"{section.title}: risk over time", 62), weight="bold")
    axes = chart.panel(_LEFT, _TOP, _RIGHT, _HEIGHT)
    for row, (arm, (colour, dashes)) in enumerate(_LOOKS.items(), 1):
        curve, label = groups[arm], shown.labels[arm]
        if curve.band:
            axes.fill_between(curve.times, *curve.band, color=colour, alpha=0.18, linewidth=0)
        axes.plot(curve.times, curve.risks, color=colour, linestyle=dashes, clip_on=False)
        top = table + 0.4 * row - 0.22
        chart.write(0.1, top - 0.18, fitted(f"At risk: {label}", 76, 1), weight="bold", size=7.5)
        for tick in axis.ticks:
            x = _LEFT + (WIDTH - _LEFT - _RIGHT) * (tick - axis.start) / (axis.end - axis.start)
            chart.write(x, top, curve.at_risk[tick].text("~"), ha="center", size=7.5)
    labels = [fitted(shown.labels[arm], 28) for arm in _LOOKS]
    axes.legend(axes.lines, labels, loc="lower left", bbox_to_anchor=(-0.03, 1), ncols=2)
    highest = max(float((c.band[1] if c.band else c.risks).max()) for c in groups.values())
    axes.set_xticks(list(axis.ticks), list(axis.ticks.values()))
    axes.set(xlim=(axis.start, axis.end), ylim=(0, min(1.05 * highest, 1) or 1))
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda risk, _: f"{100 * risk:.6g}%"))
    axes.grid(axis="y", color=GREY, linewidth=0.3)
    axes.set_ylabel("Cumulative incidence")
    axes.set_xlabel(fitted(section.outcome.time_axis(shown.names, axis.unit), 55))
    chart.write(0.1, table + 0.8, "\n".join(notes), size=7.5, va="top")
    return chart


def _notes(shown: Shown, section: Section) -> Iterator[str]:
    outcome = section.outcome
    groups, axis = shown.curves[outcome.name]
    if outcome.window.start:
        yield f"The curves start at {outcome.moment(axis.start)}, among those still at risk then."
    if any(curve.band for curve in groups.values()):
        sites = " and sites" if shown.analysis.site else ""
        yield f"The {shown.confidence} confidence bands {shown.phrases.bands.format(sites=sites)}."
    yield "The numbers at risk are weighted."
    if any(curve.at_risk[tick].is_rounded for curve in groups.values() for tick in axis.ticks):
        yield "Those with ~ are rounded."
    if any(curve.pooled for curve in groups.values()):
        yield (
            f"A curve runs straight where it pools events to at least {shown.min_cell}, and stops "
            "before fewer are at risk."
        )
