"""The flow of patients, drawn as boxes and arrows."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from dem_spark.report.canvas import BLUE, GREY, INK, WIDTH, Chart, fitted
from dem_spark.report.shown import Box, Stage

_LINE, _PAD, _GAP, _SPINE = 0.18, 0.08, 0.14, 0.75
_STAGE, _REMOVED = (0.1, 3.6), (1.6, 3.9)  # the left edge and the width, in inches


def flow_chart(stages: list[Stage]) -> Chart:
    boxes = [box for stage in stages for box in (stage.box, *stage.removed)]
    chart = Chart(sum(_height(box) + _GAP for box in boxes) + _GAP * len(stages))
    axes = chart.panel(0, 0, 0, chart.get_figheight())
    axes.set(xlim=(0, WIDTH), ylim=(chart.get_figheight(), 0))
    axes.set_axis_off()
    top = _GAP
    for stage in stages:
        start = top + _height(stage.box)
        top = _draw(axes, stage.box, top, _STAGE, BLUE)
        for box in stage.removed:
            middle = top + _height(box) / 2
            _arrow(axes, (_SPINE, middle), (_REMOVED[0], middle))
            top = _draw(axes, box, top, _REMOVED, GREY)
        top += _GAP
        if stage is not stages[-1]:
            _arrow(axes, (_SPINE, start), (_SPINE, top))
    return chart


def _lines(box: Box) -> list[str]:
    return [line for group in box.groups for line in fitted(group, 42).splitlines()]


def _height(box: Box) -> float:
    return 2 * _PAD + _LINE * (1 + len(_lines(box)))


def _draw(axes: Axes, box: Box, top: float, place: tuple[float, float], colour: str) -> float:
    """Returns where the next box starts."""
    left, width = place
    axes.add_patch(Rectangle((left, top), width, _height(box), fill=False, edgecolor=colour))
    for number, line in enumerate([f"{box.number} {box.label}", *_lines(box)]):
        weight = "bold" if colour == BLUE and not number else "normal"
        x, y = left + _PAD + 0.12 * bool(number), top + _PAD + _LINE * (number + 0.5)
        axes.text(x, y, line, va="center", weight=weight, size=8.5 if number else 9)
    return top + _height(box) + _GAP


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    look = {"arrowstyle": "-|>", "color": INK, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=look)
