"""Ticks of a horizontal axis whose labels do not touch, however narrow the axis is."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Locator

# In inches: a digit of the labels, and the least gap between two labels.
_CHARACTER, _GAP = 0.08, 0.06


class Spaced(Locator):
    """Keeps the tick at `neutral`, and then each that has room beside those that are kept."""

    def __init__(self, axes: Axes, wanted: Locator, neutral: float) -> None:
        self._axes, self._wanted, self._neutral = axes, wanted, neutral

    def set_axis(self, axis: Any) -> None:
        super().set_axis(axis)
        self._wanted.set_axis(axis)

    def view_limits(self, vmin: float, vmax: float) -> tuple[float, float]:
        return self._wanted.view_limits(vmin, vmax)

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._wanted.nonsingular(v0, v1)

    def __call__(self) -> Any:
        axes, (low, high) = self._axes, self._axes.get_xlim()
        ticks = np.array([tick for tick in self._wanted() if low <= tick <= high])
        if len(ticks) < 2:
            return ticks
        pixels = axes.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))[:, 0]
        inches = pixels / axes.figure.dpi
        labels = axes.xaxis.get_major_formatter().format_ticks(list(ticks))
        room = _GAP + _CHARACTER * max(map(len, labels))
        first = int(np.argmin(np.abs(ticks - self._neutral)))
        kept = [first]
        for i in sorted(range(len(ticks)), key=lambda i: abs(i - first)):
            if np.abs(inches[kept] - inches[i]).min() >= room:
                kept.append(i)
        return ticks[sorted(kept)]
