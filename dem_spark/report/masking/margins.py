"""Which subgroups to hide where Table 1 gives their sums for each value of a `by` column.

Patients can move between hidden subgroups in any way that keeps the sums that are shown, and the
page stays the same. A small count is safe if such a move takes it up to `min_cell`: then neither it
nor any small sum with it can be solved for. A linear program finds the move that hides least.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from dem_spark.report.masking.cells import Rule
from dem_spark.stats.shapes import Array

_ROW_OF_TABLE_1 = 100.0  # what it costs to hide one, where a subgroup costs from 1 to 2
_ROUNDING = 1e-6


class CrossTable:
    """One kind of count. Its cells are the subgroups, and after them the margins.

    `members` has a row for each margin, with a 1 for each of its subgroups.
    """

    def __init__(self, counts: Array, members: sparse.csr_array, sizes: Array, rule: Rule) -> None:
        self._rule, self._subgroups = rule, len(counts)
        self._counts = np.concatenate([counts, members @ counts]).astype(float)
        margins = members.shape[0]
        self._sums = sparse.bmat(
            [[np.ones((1, len(counts))), None], [members, -sparse.identity(margins)]], format="csc"
        )
        self._costs = np.concatenate([1 + sizes / sizes.max(), [_ROW_OF_TABLE_1] * margins])
        # No move needs more, and the solver's tolerance would not suit a count of billions.
        self._spare = np.minimum(self._counts, 100 * rule.min_cell)
        self._is_subgroup = np.arange(len(self._counts)) < len(counts)

    def covering_small(self, hidden: Array) -> Array:
        """`hidden`, and the further cells without which a small count could be solved for."""
        small = self._rule.small_rows(self._counts[:, None]) & self._is_subgroup
        hidden = hidden | small
        lacking = self._still_lacking(
            np.where(small, self._rule.min_cell - self._counts, 0), hidden
        )
        while lacking.any():
            cell = int(np.argmax(lacking))
            move = self._cheapest(cell, lacking[cell], hidden, np.ones_like(hidden))
            if move is None:  # Only a total that is small itself leaves no room.
                return np.ones_like(hidden)
            hidden |= np.abs(move) > _ROUNDING
            lacking[move > lacking - _ROUNDING] = lacking[cell] = 0
        return hidden

    def covering_companions(self, hidden: Array) -> Array:
        """`hidden`, and the further cells without which any hidden subgroup would follow."""
        hidden = hidden.copy()
        fixed = self._still_lacking((hidden & self._is_subgroup).astype(float), hidden) > 0
        while fixed.any():
            cell = int(np.argmax(fixed))
            fixed[cell] = False
            # That a count is 0 is no secret, so it costs no row of Table 1.
            movable = hidden | self._is_subgroup | (self._counts[cell] > 0)
            moves = (self._cheapest(cell, by, hidden, movable) for by in (1, -1))
            moved = [np.abs(move) > _ROUNDING for move in moves if move is not None]
            if moved:
                cheapest = min(moved, key=lambda cells: self._costs[cells & ~hidden].sum())
                hidden |= cheapest
                fixed &= ~cheapest
        return hidden

    def _still_lacking(self, lacking: Array, hidden: Array) -> Array:
        """How far each cell must rise, or 0 if it can already. One program clears many cells."""
        cells = np.flatnonzero(hidden)
        while lacking.any():
            wanted = lacking[cells]
            # With equal gains, what one cell wins another would lose, and nothing need move.
            gains = np.where(wanted > 0, np.linspace(2, 1, len(cells)), 0)
            most = np.where(wanted > 0, wanted, np.inf)
            move = _solved(-gains, self._sums[:, cells], -self._spare[cells], most)
            if move is None or not (cleared := (wanted > 0) & (move > wanted - _ROUNDING)).any():
                break
            lacking[cells[cleared]] = 0
        return lacking

    def _cheapest(self, cell: int, by: float, hidden: Array, movable: Array) -> Array | None:
        """Each cell's change in the move that changes this one `by` so much, if there is one."""
        if -by > self._counts[cell]:
            return None
        # The unknowns are each cell's rise, and then each cell's fall.
        least = np.zeros((2, len(hidden)))
        most = np.where(movable, [np.full(len(hidden), np.inf), self._spare], 0)
        least[:, cell] = most[:, cell] = max(by, 0), max(-by, 0)
        costs = np.tile(np.where(hidden, 0, self._costs), 2)
        move = _solved(costs, sparse.hstack([self._sums, -self._sums]), least.ravel(), most.ravel())
        return None if move is None else move[: len(hidden)] - move[len(hidden) :]


def _solved(costs: Array, sums: sparse.csc_array, least: Array, most: Array) -> Array | None:
    """The cheapest changes within these bounds that leave every sum as it is."""
    from scipy.optimize import linprog

    bounds = np.column_stack([least, most])
    solution = linprog(costs, A_eq=sums, b_eq=np.zeros(sums.shape[0]), bounds=bounds)
    return np.asarray(solution.x) if solution.success else None
