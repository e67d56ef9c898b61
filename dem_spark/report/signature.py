"""The signature picture: the risk difference over all possible matchings."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from dem_spark.outcomes.binary import RISK_DIFFERENCE
from dem_spark.report import wording
from dem_spark.report.canvas import BLUE, GREY, INK, ORANGE, Chart, fitted
from dem_spark.report.shown import Finding, Shown
from dem_spark.stats.distribution import difference_histogram
from dem_spark.study.estimands import ATM

_BARS = 48


def signature(shown: Shown, finding: Finding) -> Chart:
    row, alpha = finding.summary, shown.analysis.alpha
    points = 100 / row["pairs"]
    mean = row["expected_treated"] - row["expected_control"]
    lowest = row["min_treated"] - row["max_control"]
    highest = row["max_treated"] - row["min_control"]
    reach = 4.2 * math.sqrt(row["variance_treated"] + row["variance_control"]) + 1
    first, last = max(lowest, math.floor(mean - reach)), min(highest, math.ceil(mean + reach))
    step = math.ceil((last - first + 1) / _BARS)
    edges = np.arange(first, last + step + 1, step)
    treated, control = finding.distributions
    shares = difference_histogram(treated, control, edges, row["pairs"], alpha)

    chart = Chart(4.5)
    chart.describe(f"Describes {wording.whom(ATM)}.")
    chart.write(
        0.1, 0.2, fitted(f"{finding.title}: what each matching would find", 62), weight="bold"
    )
    axes = chart.panel(0.65, 1.2, 0.2, 1.6)
    lower, higher = wording.shares(finding, alpha)
    kinds = [
        (f"Significantly lower risk: {lower} of the matchings", BLUE, ""),
        ("No significant difference", GREY, ""),
        (f"Significantly higher risk: {higher} of the matchings", ORANGE, "////"),
    ]
    bounds, base = (edges - 0.5) * points, np.zeros(len(edges) - 1)
    for share, (_, colour, hatch) in zip(shares, kinds, strict=True):
        top = base + 100 * share
        if share.max() > 1e-6:
            axes.stairs(
                top,
                bounds,
                baseline=base,
                fill=True,
                facecolor=colour,
                hatch=hatch,
                edgecolor=INK,
                linewidth=0,
            )
        base = top
    handles = [
        Patch(
            facecolor=c,
            hatch=h,
            edgecolor=INK,
            linewidth=0,
            label=text,
        )
        for text, c, h in kinds
    ]
    chart.legend(
        handles=handles, loc="upper left", bbox_to_anchor=(0.005, 0.925), labelspacing=0.25
    )
    axes.axvline(mean * points, color=INK, linewidth=1.5)
    label = f"DeM {RISK_DIFFERENCE.amount(mean * points / 100)}"
    label += "" if shown.estimand.is_of_pairs else " (atm)"
    axes.text(
        mean * points,
        1.02,
        label,
        transform=axes.get_xaxis_transform(),
        ha="center",
        va="bottom",
        weight="bold",
    )
    margin = max(0.0, (9 - len(edges)) / 2) * points
    axes.set(
        xlim=(bounds[0] - margin, bounds[-1] + margin),
        ylim=(0, 1.05 * base.max()),
        ylabel="% of matchings",
    )
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.set_xlabel(
        fitted(f"Risk difference in points, {' minus '.join(shown.labels.values())}", 66)
    )
    _full_range(
        chart.panel(0.65, 3.55, 0.2, 0.6),
        *(x * points for x in (lowest, first, mean, last, highest)),
    )
    return chart


def _full_range(
    axes: Axes, lowest: float, first: float, mean: float, last: float, highest: float
) -> None:
    """The extremes lie far out in the tails, so they get a scale of their own."""
    axes.set_axis_off()
    span = (highest - lowest) or 1
    axes.set(xlim=(lowest - 0.01 * span, lowest + 1.01 * span), ylim=(-1, 1))
    axes.plot([lowest, highest], [0, 0], color=INK, linewidth=1, marker="|", markersize=10)
    axes.plot([first, last], [0, 0], color=GREY, linewidth=7, solid_capstyle="butt", zorder=1)
    axes.plot([mean], [0], color=INK, marker="D", markersize=5)
    axes.text(lowest, 0.85, "The full range; the grey part is drawn above", va="center")
    for x, value, name, side in (
        (lowest, lowest, "lowest", "left"),
        (lowest + span, highest, "highest", "right"),
    ):
        axes.text(x, -0.4, f"{name} {RISK_DIFFERENCE.amount(value / 100)}", ha=side, va="top")
    if lowest < 0 < highest:
        axes.plot([0], [0], color=INK, marker="|", markersize=10)
        if 0.24 < -lowest / span < 0.76:
            axes.text(0, -0.4, "0", ha="center", va="top")
