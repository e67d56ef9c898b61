"""How many of each day's treated found a match."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dem_spark.report.canvas import BLUE, GREY, MUTED, ORANGE, Chart, fitted
from dem_spark.report.dots import Look
from dem_spark.report.shown import Days, Periods, Shown
from dem_spark.stats.shapes import Array
from dem_spark.study import formats
from dem_spark.study.periods import day_of

_LEFT, _RIGHT, _TOP, _HEIGHT = 0.8, 0.5, 0.7, 2.0
_NOTE_LINE = 0.135  # inches
_TICKS = 4


def days_chart(shown: Shown, days: Days) -> Chart:
    notes = textwrap.wrap(" ".join(_notes(shown, days)), 92)
    foot = _TOP + _HEIGHT + 0.6
    chart = Chart(foot + 0.1 + _NOTE_LINE * len(notes))
    chart.write(0.1, 0.2, "The treated who found a match, by day", weight="bold")
    axes = chart.panel(_LEFT, _TOP, _RIGHT, _HEIGHT)
    edges = np.union1d(days.paired.edges, (days.unpaired or days.paired).edges)
    paired = _heights(days.paired, edges)
    axes.stairs(paired, edges, fill=True, color=BLUE, linewidth=0, label="In a pair")
    if days.unpaired and days.unpaired.counts.any():
        top = paired + _heights(days.unpaired, edges)
        look: Look = {
            "facecolor": "white",
            "edgecolor": ORANGE,
            "hatch": "//////",
            "linewidth": 0.5,
        }
        axes.stairs(top, edges, baseline=paired, fill=True, label="With no partner", **look)
    axes.legend(loc="lower left", bbox_to_anchor=(-0.03, 1), ncols=2)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, None), axisbelow=True)
    _mark_days(axes, edges[0], edges[-1], shown.analysis.on_calendar)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda people, _: f"{people:,.10g}"))
    axes.grid(axis="y", color=GREY, linewidth=0.3)
    axes.set_ylabel("People per day" if shown.analysis.on_calendar else "People per unit of time")
    column = shown.names.column(str(shown.analysis.treated_on))
    axes.set_xlabel(fitted(f"Day of treatment ({column})", 60, 1))
    chart.write(0.1, foot, "\n".join(notes), size=7.5, va="top", color=MUTED)
    return chart


def _heights(periods: Periods, edges: Array) -> Array:
    """The people per unit of time between these edges, which include the periods' own."""
    rates = periods.counts / np.diff(periods.edges)
    return np.asarray(rates[np.searchsorted(periods.edges, edges[:-1], side="right") - 1])


def _mark_days(axes: Axes, start: float, end: float, on_calendar: bool) -> None:
    if on_calendar:
        ticks = np.arange(start, end, -(-(end - start) // _TICKS))
        axes.set_xticks(ticks, [str(day_of(tick)) for tick in ticks], size=8)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(_TICKS + 1, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda day, _: formats.moment(day)))


def _notes(shown: Shown, days: Days) -> Iterator[str]:
    yield "In a 1:1 matching, a treated person has no partner if that day's controls run out."
    if not shown.estimand.is_of_pairs:
        yield f"The estimates ({shown.estimand.name}) also keep those who can share a control."
    if days.unpaired is None:
        yield f"Those with no partner are left out, to hide a count below {shown.min_cell}."
    elif not days.unpaired.counts.any():
        yield "Here, all have a partner."
    if days.pooled:
        yield f"Days are pooled to at least {shown.min_cell} people, and drawn at their mean."
    elif days.step > 1:
        yield f"Days are taken {formats.moment(days.step)} at a time, and drawn at their mean."
