"""The forest plot of a collation: a panel for each question, and in it a line for each analysis."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes

from dem_spark.collation.panels import Letters, Line, Panel
from dem_spark.collation.text import description
from dem_spark.report.canvas import MUTED, ORANGE, WIDTH, Chart, fitted, style
from dem_spark.report.dots import FILLED, MOST_ROWS, Look, Rows, legend
from dem_spark.report.forest import BARE, as_ratios, coordinates
from dem_spark.study.formats import printable
from dem_spark.study.words import counted

_DEPARTING: Look = {**FILLED, "marker": "D", "color": ORANGE, "markerfacecolor": "white"}
# In inches.
_ABOVE, _BELOW, _NOTE_LINE, _CHARACTER = 0.55, 0.55, 0.135, 0.064


def forest(panels: Sequence[Panel]) -> Chart:
    drawn = panels[: max(1, MOST_ROWS // len(panels[0].lines))]
    letters = Letters(drawn)
    notes = [description(drawn), *letters.footnotes]
    if left := len(panels) - len(drawn):
        choice = "an exposure" if panels[0].lines[0].shown.analysis.case else "an outcome or a time"
        notes.append(f"Not drawn: {counted(left, 'further panel')}. Choose {choice}.")
    foot = [line for note in notes for line in _wrapped(note)]
    rows = [Rows([f"{line.name} {letters.of(line)}" for line in p.lines], 0.3) for p in drawn]
    entries = _entries(drawn)
    top = 0.3 + 0.2 * (len(entries) > 2)
    height = top + sum(_ABOVE + labels.height + _BELOW for labels in rows)
    with style():
        chart = Chart(height + _NOTE_LINE * len(foot) + 0.15)
        if entries:
            legend(chart, entries.items())
        for panel, labels in zip(drawn, rows, strict=True):
            chart.write(0.1, top + 0.2, fitted(panel.title, 58), weight="bold")
            _panel(chart, top + _ABOVE, labels, panel)
            top += _ABOVE + labels.height + _BELOW
        for number, text in enumerate(foot):
            chart.write(0.1, height + _NOTE_LINE * (number + 0.7), text, size=7.5, color=MUTED)
    return chart


def _wrapped(note: str) -> list[str]:
    return textwrap.wrap(printable(note, 2000).replace("`", ""), 92, subsequent_indent="     ")


def _mark(line: Line) -> tuple[str, Look] | None:
    """Its name in the legend, and its look."""
    if not line.estimate or line.estimate.row["estimate"] is None:
        return None
    row, look = line.estimate.row, _DEPARTING if line.changes_meaning else FILLED
    name = "Differs as noted" if line.changes_meaning else "Matched"
    if row["ci_low"] is None or row["ci_high"] is None:
        return f"{name}, no interval", look | BARE
    return name if line.changes_meaning else f"{name}, with {line.shown.confidence} CI", look


def _entries(panels: Sequence[Panel]) -> dict[str, Look]:
    return dict(filter(None, (_mark(line) for panel in panels for line in panel.lines)))


def _panel(chart: Chart, top: float, rows: Rows, panel: Panel) -> None:
    heading = f"Estimate\n({panel.confidence} CI)" if panel.confidence else "Estimate\n(CI)"
    estimates = [heading, *(line.text.replace(" (", "\n(") for line in panel.lines)]
    pairs = ["Pairs", *(line.pairs for line in panel.lines)]
    right, is_ratio = 0.05, bool(panel.first and panel.first.measure.is_ratio)
    for (title, *texts), least in ((estimates, 16), (pairs, 5)):
        chart.write(
            WIDTH - right, top - 0.02, title, ha="right", va="bottom", size=7.5, color=MUTED
        )
        for middle, text in zip(rows.middles, texts, strict=True):
            chart.write(WIDTH - right, top + middle, text, ha="right", size=7.5, linespacing=1)
        widest = max(len(part) for text in texts for part in text.split("\n"))
        right += 0.1 + _CHARACTER * max(least, widest)
    axes = rows.draw(chart, top, int(is_ratio), right)
    for middle, line in zip(rows.middles, panel.lines, strict=True):
        _draw(axes, middle, line)
    axes.set_xlabel(panel.scale)
    if is_ratio:
        as_ratios(axes)
    if not any(map(_mark, panel.lines)):
        axes.set_xticks([int(is_ratio)])


def _draw(axes: Axes, y: float, line: Line) -> None:
    if not line.estimate or not (mark := _mark(line)):
        return
    (_, look), factor = mark, line.estimate.measure.unit.factor
    low, middle, high = (
        coordinates(line.shown, [line.estimate.row], key) * factor
        for key in ("ci_low", "estimate", "ci_high")
    )
    axes.hlines([y], low, high, color=look["color"], linewidth=1.4)
    axes.plot(middle, [y], **look)
