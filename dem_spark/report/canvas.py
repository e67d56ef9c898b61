"""What all figures share. They are laid out by hand, which is several times quicker."""

from __future__ import annotations

import contextlib
import io
import textwrap
from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dem_spark.muting import muted
from dem_spark.report.styling import defaults, drawing_with, validated
from dem_spark.study.formats import printable

# From Okabe and Ito's palette for colour-blind readers. Shape or hatching always says it too.
BLUE, ORANGE, GREY, INK = "#0072B2", "#E69F00", "#B4B9BF", "#1F2933"
MUTED = "#52606D"

# Narrow, so that the type is still legible when a phone shrinks the figure to fit.
WIDTH = 5.6
_CAPTION_LINE = 0.135  # inches

_STYLE: dict[Any, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "text.parse_math": False,  # $11-$25k is an income, not a formula
    "text.usetex": False,
    "text.color": INK,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "legend.frameon": False,
    "hatch.linewidth": 0.6,
    "svg.fonttype": "none",  # the browser draws the text, so every script works
    "svg.hashsalt": "dem-spark",
}


@contextlib.contextmanager
def style(ignore_callers: bool = False) -> Iterator[None]:
    """What our style leaves open follows the caller's settings, or else Matplotlib's defaults."""
    settings = (defaults() if ignore_callers else {}) | validated(_STYLE)
    with drawing_with(settings), muted("Glyph .* missing|Matplotlib currently does not support"):
        yield


class Chart(Figure):
    """Shows itself in a notebook, whether or not pyplot is in use."""

    def __init__(self, height: float, caption: str = "") -> None:
        """A caption gets room of its own, above the last line."""
        lines = textwrap.wrap(caption, 92)
        super().__init__(figsize=(WIDTH, height + _CAPTION_LINE * len(lines)), facecolor="white")
        if lines:
            self.write(0.1, height - 0.22, "\n".join(lines), size=7.5, va="top", color=MUTED)

    def panel(self, left: float, top: float, right: float, height: float) -> Axes:
        """Margins in inches."""
        total = self.get_figheight()
        width = WIDTH - left - right
        return self.add_axes(
            (left / WIDTH, 1 - (top + height) / total, width / WIDTH, height / total)
        )

    def write(self, x: float, top: float, text: str, **options: Any) -> None:
        self.text(x / WIDTH, 1 - top / self.get_figheight(), text, **{"va": "center", **options})

    def describe(self, text: str) -> None:
        """A last line says whom the figure is about, so that it can stand alone."""
        self.write(0.1, self.get_figheight() - 0.12, text, size=7.5, color=MUTED)

    def _repr_svg_(self) -> str:
        return self.svg()

    def svg(self) -> str:
        stream = io.StringIO()
        with style():
            unsigned = dict.fromkeys(("Date", "Creator", "Format", "Type"))
            self.savefig(stream, format="svg", metadata=unsigned)
        return stream.getvalue()


def fitted(text: str, width: int, most: int = 2) -> str:
    """Users' text on so many lines at most. The end is kept, since that is where labels differ."""
    text, room = printable(text, 1000), most * width
    if len(lines := textwrap.wrap(text, width)) > most:
        text = text if len(text) <= room else f"{text[: room // 2 - 1]}…{text[-room // 2 + 1 :]}"
        lines = [text[start : start + width] for start in range(0, len(text), width)]
    return "\n".join(lines)


def message(text: str) -> Chart:
    lines = textwrap.wrap(printable(text, 1000), 70)
    chart = Chart(0.6 + 0.15 * len(lines))
    chart.write(WIDTH / 2, chart.get_figheight() / 2, "\n".join(lines), ha="center")
    return chart
