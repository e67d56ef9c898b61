"""Figures with one labelled row for each estimate: the forest plot and the balance plots."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from dem_spark.report.canvas import BLUE, GREY, INK, ORANGE, WIDTH, Chart, fitted, message
from dem_spark.report.content import Content, Finding, Row
from dem_spark.report.masking import MASKED, Mask
from dem_spark.report.wording import MEASURES, estimate, interaction

MOST_ROWS = 120

_LABEL_WIDTH = 30
_FIGURES = 1.15  # inches, for the numbers beside a forest plot
_FILLED: dict[str, Any] = {"marker": "o", "color": BLUE, "markersize": 5, "linestyle": ""}
_OPEN: dict[str, Any] = {
    "marker": "s",
    "color": ORANGE,
    "markerfacecolor": "white",
    "markersize": 5,
    "linestyle": "",
}


def forest(content: Content, chosen: list[Finding], mask: Mask, wanted: str | None = None) -> Chart:
    """Risks share a panel; with subgroups, or on a scale of its own, an outcome has its own."""
    panels: dict[tuple[str, Any], list[Finding]] = defaultdict(list)
    for finding in shown_findings(chosen):
        alone = content.study.by or finding.outcome.kind == "continuous"
        panels[wanted or finding.measure, finding.variable if alone else None].append(finding)
    chart = Chart(0.35 + sum(0.85 + 0.3 * len(rows) for rows in panels.values()))
    _legend(chart, [(f"Matched, with {content.confidence} CI", _FILLED), ("Crude", _OPEN)])
    top = 0.35
    for (measure, _), rows in panels.items():
        if content.study.by:
            chart.write(0.1, top + 0.15, fitted(rows[0].title, 62), weight="bold")
            tested = interaction(content, rows[0], mask, measure).rstrip(".")
            chart.write(0.1, top + 0.65 + 0.3 * len(rows), tested, size=8.5)
        _panel(chart, top + 0.3, rows, measure, bool(content.study.by), mask)
        top += 0.85 + 0.3 * len(rows)
    return chart


def _panel(
    chart: Chart, top: float, rows: list[Finding], measure: str, by: bool, mask: Mask
) -> None:
    labels = [f.subgroup_name if by else f.title if f.when else f.name for f in rows]
    is_ratio, in_points = measure.endswith("ratio"), rows[0].binary and measure == "difference"
    axes = _rows(chart, top, labels, 0.3, int(is_ratio), _FIGURES)
    matched = [{} if mask.hides(f) else f.effects[measure] for f in rows]
    crude = [{} if mask.hides_crude(f) else f.crude[measure] for f in rows]
    for estimates, shift, look in ((crude, 0.17, _OPEN), (matched, -0.17, _FILLED)):
        y, scale = np.arange(len(rows)) + shift, 100 if in_points else 1
        low, middle, high = (
            scale * _values(estimates, k) for k in ("ci_low", "estimate", "ci_high")
        )
        axes.hlines(y, low, high, color=look["color"], linewidth=1.4)
        axes.plot(middle, y, **look)
    for place, (finding, row) in enumerate(zip(rows, matched, strict=True)):
        said = estimate(row, finding.binary).replace(" points", "") if row else MASKED
        said = said if not row or finding.summary["pairs"] else "no pairs"
        text, middle = said.replace(" (", "\n("), top + 0.3 * (place + 0.5)
        chart.write(WIDTH - 0.05, middle, text, ha="right", size=7.5, linespacing=1)
    name = MEASURES[measure] + ", in points" * in_points
    axes.set_xlabel("Difference in means" if rows[0].outcome.kind == "continuous" else name)
    if is_ratio:
        _as_ratios(axes)


def _as_ratios(axes: Axes) -> None:
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high / low > 4:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,)))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
    axes.xaxis.set_minor_locator(NullLocator())


def shown_findings(findings: list[Finding]) -> list[Finding]:
    """The whole study's first, then each outcome's subgroups, as far as a page can hold them."""
    order = {f.variable: i for i, f in enumerate(findings) if f.subgroup == "all"}
    ranked = sorted(findings, key=lambda f: (f.subgroup != "all", order[f.variable]))
    return ranked[:MOST_ROWS]


def shown_rows(rows: list[Row], by: str, mask: Mask) -> list[Row]:
    """Where there are too many, those in which `by` is largest."""
    rows = [row for row in rows if not mask.hides_row(row)]
    worst = sorted(range(len(rows)), key=lambda i: -abs(rows[i][by] or 0))
    return [rows[i] for i in sorted(worst[:MOST_ROWS])]


def balance_rows(content: Content) -> list[Row]:
    """The two levels of a flag say no more than its mean."""
    levels = Counter(row["covariate"] for row in content.rows("levels"))
    flags = {
        (r["covariate"], r["level"]) for r in content.rows("levels") if levels[r["covariate"]] < 3
    }
    return [r for r in content.characteristics if (r["covariate"], r["level"]) not in flags]


def balance(content: Content, mask: Mask) -> Chart:
    rows = shown_rows(balance_rows(content), "smd_before", mask)
    series = [("smd_before", "Before matching", _OPEN), ("smd_after", "After matching", _FILLED)]
    return _differences(content, rows, series, "Standardized difference, treated minus control")


def representation(content: Content, mask: Mask) -> Chart:
    rows = shown_rows(content.rows("representation"), "smd", mask)
    series = [("smd", "Matchable patients, against those with no match", _FILLED)]
    return _differences(content, rows, series, "Standardized difference")


def _differences(
    content: Content, rows: list[Row], series: Sequence[tuple[str, str, dict[str, Any]]], label: str
) -> Chart:
    series = [item for item in series if any(row[item[0]] is not None for row in rows)]
    if not series:
        return message("There is nothing to draw: the differences are masked or not defined.")
    labels = list(map(content.names.characteristic, rows))
    pitch = 0.3 if max(map(len, labels)) > _LABEL_WIDTH else 0.19
    chart = Chart(0.95 + pitch * len(rows))
    _legend(chart, [(name, look) for _, name, look in series])
    axes = _rows(chart, 0.4, labels, pitch)
    axes.axvspan(-0.1, 0.1, color=GREY, alpha=0.25, linewidth=0)
    for key, _, look in series:
        axes.plot(_values(rows, key), range(len(rows)), **look)
    axes.set_xlabel(label)
    return chart


def _rows(
    chart: Chart, top: float, labels: list[str], pitch: float, neutral: int = 0, right: float = 0.2
) -> Axes:
    left = 0.4 + 0.066 * min(max(10, *map(len, labels)), _LABEL_WIDTH)
    axes = chart.panel(left, top, right, pitch * len(labels))
    axes.use_sticky_edges = False
    axes.set(ylim=(len(labels) - 0.5, -0.5), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.axvline(neutral, color=INK, linewidth=0.8, zorder=1)
    for row, label in enumerate(labels):
        chart.write(
            left - 0.1,
            top + pitch * (row + 0.5),
            fitted(label, _LABEL_WIDTH),
            ha="right",
            size=8.5,
            linespacing=1,
        )
    axes.hlines(
        np.arange(len(labels) - 1) + 0.5,
        0,
        1,
        transform=axes.get_yaxis_transform(),
        color=GREY,
        linewidth=0.3,
        zorder=0,
    )
    return axes


def _legend(chart: Chart, entries: Sequence[tuple[str, dict[str, Any]]]) -> None:
    handles = [Line2D([], [], label=name, **look) for name, look in entries]
    chart.legend(handles=handles, loc="upper right", ncols=2, handletextpad=0.1)


def _values(rows: Sequence[Row], key: str) -> Any:
    return np.array([row.get(key) for row in rows], dtype=float)
