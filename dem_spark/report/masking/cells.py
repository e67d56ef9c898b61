"""The rule: a count from 1 to below `min_cell` is small, and no sum of hidden ones may be."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dem_spark.report.reasons import Noted, Reason
from dem_spark.stats.shapes import Array


class Beside(NamedTuple):
    """Another table with the same rows, which can be subtracted."""

    hidden: Array
    between: Array  # the counts that the subtraction gives


class Rule:
    def __init__(self, min_cell: int) -> None:
        self.min_cell = min_cell
        self.has_met_small = False

    def small(self, *counts: Any) -> bool:
        return bool(self.small_rows(np.array([counts], float))[0])

    def small_rows(self, cells: Array) -> Array:
        """Whether any count along the last axis is small."""
        return np.asarray(self._each(cells).any(axis=-1))

    def _each(self, cells: Array) -> Array:
        small = (cells > 0.5) & (cells < self.min_cell - 0.5)
        self.has_met_small |= bool(small.any())
        return small

    def text(self, count: int, reason: Reason = Reason.FEW_PATIENTS) -> str:
        return Noted(f"<{self.min_cell}", reason) if self.small(count) else f"{count:,}"

    def rounded(self, count: float, least: int = 0) -> int:
        step = 10 * -(-self.min_cell // 5)
        return max(round(count / step), -(-least // step), 1) * step

    def enough(
        self, hidden: Array, cells: Array, sizes: Array, beside: Sequence[Beside] = ()
    ) -> Array:
        """`hidden`, and the smallest further rows of `cells` that its sums need.

        A column's total less the rows shown gives the hidden rows' sum. The choice goes by `sizes`
        and by such sums, so it tells nothing of a single hidden cell.
        """
        hidden = hidden | self.small_rows(cells)
        for theirs, between in beside:
            hidden |= self.small_rows(between) & ~theirs
            hidden |= theirs & self.small(*between[theirs].sum(axis=0))
        while True:
            helpful = self._helpful(hidden, cells)
            for theirs, between in beside:
                if (hidden & theirs).any():  # then only the sum over both sets follows
                    helpful |= self._helpful(hidden | theirs, between)
                elif self.small(*between[hidden].sum(axis=0)):
                    helpful |= theirs | self._helpful(hidden, between)
            if not helpful.any() and hidden.sum() == 1:  # one alone would follow from the total
                filled = ~hidden & cells.any(axis=1)
                helpful = filled if filled.any() else ~hidden
            if not helpful.any():
                return hidden
            hidden[np.flatnonzero(helpful)[np.argmin(sizes[helpful])]] = True

    def _helpful(self, hidden: Array, cells: Array) -> Array:
        """The rows that would add to a sum that is small."""
        return np.asarray(~hidden & cells[:, self._each(cells[hidden].sum(axis=0))].any(axis=1))
