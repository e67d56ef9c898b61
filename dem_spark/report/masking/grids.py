"""Which of an outcome's findings to hide.

`cells` has the counts behind each: its axes are the subgroups, with the whole study first; the
outcome's levels, or its horizons and then its hazard ratio; and the kinds of count. `sizes` has
each subgroup's patients.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dem_spark.report.masking.cells import Beside, Rule
from dem_spark.stats.shapes import Array

# Each subgroup's people behind the events between two horizons, where no subtraction gives them.
Rises = Callable[[int, int], Array]


def across_levels(rule: Rule, hidden: Array, cells: Array, sizes: Array, events: Array) -> Array:
    """Subgroups add up to the whole, and levels to all patients. `events` has each level's."""
    hidden = hidden.copy()
    hidden[0] = rule.enough(hidden[0], cells[0], events)
    hidden |= hidden[0]
    everywhere, parts, counts = hidden[0], hidden[1:], cells[1:]
    before = -1
    while before != parts.sum():
        before = parts.sum()
        for level in np.flatnonzero(~everywhere):
            parts[:, level] = rule.enough(parts[:, level], counts[:, level], sizes[1:])
        for subgroup in np.flatnonzero(parts.any(axis=1) & ~parts.all(axis=1)):
            parts[subgroup] = rule.enough(parts[subgroup], counts[subgroup], events)
        # Two in each row and column can still be solved for, but a full rectangle cannot.
        further = parts & ~everywhere
        touched = further.any(axis=1)
        partly = touched & ~parts.all(axis=1)
        parts[partly] |= further[partly].any(axis=0)
        # The untouched subgroups show what their hidden levels add up to.
        wider = rule.enough(touched, counts[:, everywhere].sum(axis=1), sizes[1:])
        parts[wider & ~touched] = True
    return hidden


def at_the_end(rule: Rule, hidden: Array, cells: Array, sizes: Array) -> Array:
    """Where the events of the whole follow-up are hidden, given what `along_time` hides.

    Less those by a horizon, they give the later ones. endings.py sees to the whole study's.
    """
    beside = [
        Beside(hidden[1:, earlier], np.abs(cells[1:, -1] - cells[1:, earlier]))
        for earlier in np.flatnonzero(~hidden[0, :-1])
    ]
    return np.append(hidden[0, -1], rule.enough(hidden[1:, -1], cells[1:, -1], sizes[1:], beside))


def along_time(
    rule: Rule, hidden: Array, cells: Array, sizes: Array, rises: Rises | None = None
) -> Array:
    """Two horizons give the events between them. The hazard ratio gives no count."""
    hidden, horizons = hidden.copy(), hidden.shape[1] - 1
    for now in range(horizons + 1):
        beside = []
        for earlier in range(now if now < horizons else 0):
            if not hidden[0, earlier]:
                between = np.abs(cells[:, now] - cells[:, earlier])
                between = rises(earlier, now) if rises else between
                hidden[0, now] |= rule.small(*between[0])
                beside.append(Beside(hidden[1:, earlier], between[1:]))
        seed = hidden[1:, now] | hidden[0, now]
        hidden[1:, now] = rule.enough(seed, cells[1:, now], sizes[1:], beside)
    return hidden
