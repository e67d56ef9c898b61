"""Figures with one labelled row for each estimate, and the two balance plots."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dem_spark.report.canvas import BLUE, GREY, INK, ORANGE, Chart, fitted, message
from dem_spark.report.characteristic import Characteristic
from dem_spark.report.reasons import Reason, caption
from dem_spark.report.shown import Shown
from dem_spark.report.ticks import Spaced
from dem_spark.stats.imbalance import LIMIT
from dem_spark.study.values import EMPTY

Look = dict[str, Any]
_Item = TypeVar("_Item")

MOST_ROWS = 120
FILLED: Look = {"marker": "o", "color": BLUE, "markersize": 5, "linestyle": ""}
OPEN: Look = {**FILLED, "marker": "s", "color": ORANGE, "markerfacecolor": "white"}
# For each plot, the parts of a characteristic that it draws.
SERIES = {
    "balance": {"before": ("Before matching", OPEN), "after": ("After matching", FILLED)},
    "representation": {"represented": ("Matchable patients, against those with no match", FILLED)},
}

_LABEL_WIDTH, _LABEL_LENGTH, _LINE = 30, 180, 0.125
_SHEET = 7.8  # inches, for the rows


class Rows:
    """Labels down the left. A row grows with its label, and `middles` are in inches."""

    def __init__(self, labels: Sequence[str], least: float, width: int = _LABEL_WIDTH) -> None:
        self._labels = [fitted(label, width, _LABEL_LENGTH // width) for label in labels]
        heights = [max(least, 0.06 + _LINE * (1 + label.count("\n"))) for label in self._labels]
        self.heights, self._ends = heights, np.cumsum(heights)
        self.middles, self.height = self._ends - np.array(heights) / 2, float(self._ends[-1])

    @property
    def width(self) -> float:
        """In inches, from the figure's edge."""
        widest = max(len(line) for label in self._labels for line in label.split("\n"))
        return 0.4 + 0.068 * max(10, widest)

    def draw(
        self, chart: Chart, top: float, neutral: int = 0, right: float = 0.2, gap: float = 0
    ) -> Axes:
        """`gap` leaves room between the labels and the axes."""
        left = self.width + gap
        axes = chart.panel(left, top, right, self.height)
        axes.use_sticky_edges = False
        axes.set(ylim=(self.height, 0), yticks=[])
        axes.spines["left"].set_visible(False)
        axes.xaxis.set_major_locator(Spaced(axes, MaxNLocator(5), neutral))
        axes.axvline(neutral, color=INK, linewidth=0.8, zorder=1)
        for middle, label in zip(self.middles, self._labels, strict=True):
            chart.write(self.width - 0.1, top + middle, label, ha="right", size=8.5, linespacing=1)
        across = axes.get_yaxis_transform()
        axes.hlines(self._ends[:-1], 0, 1, transform=across, color=GREY, linewidth=0.3, zorder=0)
        return axes


def sheets(items: Sequence[_Item], heights: Iterable[float]) -> list[list[_Item]]:
    """In parts that each fit a printed page, which would shrink a longer figure."""
    pages: list[list[_Item]] = []
    left = 0.0
    for item, height in zip(items, heights, strict=True):
        if height > left:
            pages.append([])
            left = _SHEET
        pages[-1].append(item)
        left -= height
    return pages


def legend(chart: Chart, entries: Iterable[tuple[str, Look]]) -> None:
    handles = [Line2D([], [], label=name, **look) for name, look in entries]
    chart.legend(handles=handles, loc="upper right", ncols=2, handletextpad=0.1)


def _smd(row: Characteristic, part: str) -> float | None:
    return (getattr(row, part) or {}).get("smd")


def candidates(shown: Shown, parts: Collection[str]) -> list[Characteristic]:
    """The rows with a figure in one of these parts. A flag's levels say no more than its mean."""
    numbers = {row.covariate: row for row in shown.characteristics if row.level is None}

    def is_repeated(row: Characteristic) -> bool:
        if row.covariate not in shown.flags:
            return False
        if row.joined_with or row.level == EMPTY:
            return bool(row.joined_with)
        whole = all(getattr(numbers[row.covariate], part) for part in parts)
        return row.level != (None if whole else "1")

    return [
        row
        for row in shown.characteristics
        if any(getattr(row, part) for part in parts) and not is_repeated(row)
    ]


def drawn(shown: Shown, parts: Collection[str]) -> list[Characteristic]:
    """Where there are too many, those that differ most."""
    rows = candidates(shown, parts)
    sizes = [max(abs(_smd(row, part) or 0) for part in parts) for row in rows]
    if "after" in parts:
        sizes = [
            s + 1e6 * (abs(_smd(r, "after") or 0) > LIMIT) for s, r in zip(sizes, rows, strict=True)
        ]
    worst = sorted(range(len(rows)), key=lambda i: -sizes[i])[:MOST_ROWS]
    known = any(_smd(row, part) is not None for row in rows for part in parts)
    return [rows[i] for i in sorted(worst)] if known else []


def reasons(shown: Shown, kind: str) -> list[Reason]:
    """Why the plot lacks rows or dots."""
    lacking = shown.unnamed | {
        row.covariate
        for row in shown.characteristics
        if any("smd" not in (getattr(row, part) or {}) for part in SERIES[kind])
    }
    if not shown.masked_parts & SERIES[kind].keys():
        return []
    return list(dict.fromkeys(why for name, why in shown.reasons.items() if name in lacking))


def labelled(shown: Shown, rows: list[Characteristic]) -> Rows:
    return Rows([shown.row_names.in_full(row) for row in rows], 0.19)


def differences(shown: Shown, kind: str, chosen: list[Characteristic]) -> Chart:
    """`kind` is one of `SERIES`."""
    masks = caption(reasons(shown, kind), shown.min_cell, shown.phrases)
    if not chosen:
        return message(
            f"There is nothing to draw: the differences are masked or not defined. {masks}"
        )
    series, is_balance = SERIES[kind], kind == "balance"
    values = {part: np.array([_smd(row, part) for row in chosen], float) for part in series}
    values = {part: smds for part, smds in values.items() if np.isfinite(smds).any()}
    rows = labelled(shown, chosen)
    chart = Chart(1.15 + rows.height, masks)
    weighted = shown.phrases.balance_weights.format(whom=shown.weighted_whom)
    chart.describe(weighted if "after" in values else shown.phrases.unweighted)
    legend(chart, (series[part] for part in values))
    axes = rows.draw(chart, 0.4)
    axes.axvspan(-LIMIT, LIMIT, color=GREY, alpha=0.25, linewidth=0)
    for part, smds in values.items():
        # As in Table 1. Further digits would count patients.
        axes.plot(smds.round(3) + 0.0 if shown.hides else smds, rows.middles, **series[part][1])
    direction = f", {shown.phrases.difference}" if is_balance else ""
    axes.set_xlabel(f"Standardized difference{direction}")
    return chart
