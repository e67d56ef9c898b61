"""The subgroups' sizes and Table 1, which are masked together: each gives sums of the other."""

from __future__ import annotations

from collections import defaultdict
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.characteristics import AFTER, BEFORE, Columns, Part, characteristics
from dem_spark.report.masking.content import Content
from dem_spark.report.masking.margins import CrossTable
from dem_spark.stats.shapes import Array
from dem_spark.study.values import ARMS, EMPTY


class _Margin(NamedTuple):
    """The subgroups that share a value of a column in Table 1."""

    column: str
    levels: list[str | None]  # the rows of Table 1 that give their sum; None is the mean
    members: list[int]

    def parts(self, when: int) -> set[Part]:
        return {Part(self.column, level, when) for level in self.levels}


def table1_and_sizes(content: Content, rule: Rule) -> tuple[Columns, Array]:
    """Table 1, and for the whole study and each subgroup whether no outcome may show its pairs."""
    rows = content.subgroups
    cells = np.array(
        [[*content.both("n", r), *content.both("matchable", r), r["pairs"]] for r in rows]
    )
    small, sizes = rule.small_rows(cells), cells[:, : len(ARMS)].sum(axis=1)
    columns, margins = characteristics(content, rule), _margins(content)
    if small[0] or not margins:
        parts = rule.enough(small[1:] | small[0], cells[1:], sizes[1:])
        return columns, np.append(small[0], parts)
    withheld: set[Part] = set()
    while True:
        parts, further = _against_margins(content, rule, cells[1:], margins, columns.hidden)
        if further <= withheld | columns.hidden:
            return columns, np.append(False, parts)
        withheld |= further
        columns = characteristics(content, rule, withheld)


def _margins(content: Content) -> list[_Margin]:
    analysis, levels = content.analysis, defaultdict(list)
    for row in content.characteristics:
        levels[row["covariate"]].append(row["level"])
    members = defaultdict(list)
    for number, row in enumerate(content.subgroups[1:]):
        for pair in content.names.split(row["subgroup"]):
            members[pair].append(number)
    margins = []
    for column in (column for column in analysis.by if column in levels):
        sources: dict[str, list[str | None]] = defaultdict(list)
        for level in (level for level in levels[column] if level is not None):
            sources[content.subgroup_value(column, level)].append(level)
        # A mean is a weighted sum of the subgroups, unless they pool the values that it is of.
        is_pooled = column in analysis.bins or column in analysis.groups
        by_mean = None in levels[column] and sources.keys() <= {EMPTY} and not is_pooled
        for (name, value), numbers in members.items():
            if name == column and (value in sources or by_mean):
                margins.append(_Margin(column, sources.get(value, [None]), numbers))
    return margins


def _against_margins(
    content: Content, rule: Rule, cells: Array, margins: list[_Margin], masked: set[Part]
) -> tuple[Array, set[Part]]:
    """The subgroups to hide, and the further parts of Table 1 where no subgroup would do."""
    hidden = rule.small_rows(cells)
    further: set[Part] = set()
    for margin in margins:
        is_one_row = len(margin.levels) == 1 and margin.levels[0] is not None
        hidden[margin.members] |= is_one_row and margin.parts(AFTER) <= masked
    if not hidden.any():
        return hidden, further
    members = sparse.lil_array((len(margins), len(cells)))
    for number, margin in enumerate(margins):
        members[number, margin.members] = 1
    sizes = cells[:, : len(ARMS)].sum(axis=1)
    tables = [CrossTable(counts, members.tocsr(), sizes, rule) for counts in cells.T]
    # Where Table 1 leaves out a group's few unmatched patients, it has no sums of all of them.
    before = [None if arm in content.few_unmatched(rule) else BEFORE for arm in ARMS]
    times = [*before, *[AFTER] * (len(ARMS) + 1)]

    # The pairs are the fewest, so what covers them mostly covers the patients too. They are also
    # the one count that the page prints, so no subgroup's may follow if it says "masked".
    steps = [(table.covering_small, when) for table, when in zip(tables, times, strict=True)][::-1]
    for covering, when in (*steps, (tables[-1].covering_companions, AFTER)):
        gone = masked | further
        untold = [when is None or bool(m.parts(when) & gone) for m in margins]
        start = np.append(hidden, untold)
        covered = covering(start)
        hidden = covered[: len(cells)]
        for margin in compress(margins, (covered & ~start)[len(cells) :]):
            further |= margin.parts(when or BEFORE)
    return hidden, further
