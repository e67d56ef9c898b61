"""The flow of patients, drawn as boxes and arrows."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path

from dem_spark.report.canvas import BLUE, GREY, INK, WIDTH, Chart, fitted
from dem_spark.report.shown import Box, Stage

_LINE, _PAD, _GAP, _SPINE = 0.18, 0.08, 0.14, 0.75
_STAGE, _REMOVED = (0.1, 3.6), (1.6, 3.9)  # the left edge and the width, in inches
_FEW_STEPS, _LETTERS = 3, 50
_HEADING_SIZE, _GROUP_SIZE, _INDENT = 9, 8.5, 0.12
_GROUP_ROOM = _STAGE[1] - 2 * _PAD - _INDENT


def flow_chart(stages: list[Stage]) -> Chart:
    stages = list(map(_compact, stages))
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


def _compact(stage: Stage) -> Stage:
    """Among many steps, each has its groups on one line if they fit, so that a page holds all."""
    if len(stage.removed) <= _FEW_STEPS:
        return stage
    lines = ((box, "; ".join(box.groups)) for box in stage.removed)
    boxes = [b._replace(groups=[line]) if len(_group(line)) == 1 else b for b, line in lines]
    return stage._replace(removed=boxes)


def _heading(box: Box) -> list[str]:
    """A criterion's name can be long."""
    return _wrapped(f"{box.number} {box.label}", _HEADING_SIZE, _REMOVED[1] - 2 * _PAD, most=4)


def _group(text: str) -> list[str]:
    return _wrapped(text, _GROUP_SIZE, _GROUP_ROOM, most=2)


def _lines(box: Box) -> list[str]:
    return [line for group in box.groups for line in _group(group)]


def _wrapped(text: str, size: float, inches: float, most: int) -> list[str]:
    """Capitals are wide, so the lines get shorter until each fits."""
    font = FontProperties(size=size)
    for letters in range(_LETTERS, _LETTERS // 3, -2):
        lines = fitted(text, letters, most).splitlines()
        points = (text_to_path.get_text_width_height_descent(s, font, False)[0] for s in lines)
        if max(points, default=0) <= 72 * inches:
            break
    return lines


def _height(box: Box) -> float:
    return 2 * _PAD + _LINE * (len(_heading(box)) + len(_lines(box)))


def _draw(axes: Axes, box: Box, top: float, place: tuple[float, float], colour: str) -> float:
    """Returns where the next box starts."""
    left, width = place
    axes.add_patch(Rectangle((left, top), width, _height(box), fill=False, edgecolor=colour))
    heading = _heading(box)
    for number, line in enumerate([*heading, *_lines(box)]):
        is_group = number >= len(heading)
        weight = "bold" if colour == BLUE and not is_group else "normal"
        x, y = left + _PAD + _INDENT * is_group, top + _PAD + _LINE * (number + 0.5)
        size = _GROUP_SIZE if is_group else _HEADING_SIZE
        axes.text(x, y, line, va="center", weight=weight, size=size)
    return top + _height(box) + _GAP


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    look = {"arrowstyle": "-|>", "color": INK, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=look)
