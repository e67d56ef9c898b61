"""Which cells of a table are hidden, checked by solving for them as a reader could."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from dem_spark.report.masking import grids
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.margins import CrossTable

MIN_CELL = 5


def drawn_counts(draw):
    """Events by subgroup, and by level or stretch of time."""
    shape = draw.integers(2, 6), draw.integers(2, 5)
    kind = draw.choice(3, shape, p=[0.1, 0.15, 0.75])
    return np.choose(kind, [0, draw.integers(1, MIN_CELL, shape), draw.integers(5, 40, shape)])


def with_total(counts):
    return np.vstack([counts.sum(axis=0), counts])[:, :, None]


def indicator(shape, rows, columns):
    found = np.zeros(shape)
    found[np.ix_(rows, columns)] = 1
    return found.ravel()


def solvable_small_sums(counts, known, column_sets):
    """The sums over some subgroups that are small, and follow from the `known` sums."""
    known = np.array([np.zeros(counts.size), *known])
    onto_known = np.linalg.pinv(known) @ known
    subgroups = range(len(counts))
    row_sets = (own for size in subgroups for own in itertools.combinations(subgroups, size + 1))
    for rows, columns in itertools.product(row_sets, column_sets):
        wanted = indicator(counts.shape, rows, columns)
        if 0 < wanted @ counts.ravel() < MIN_CELL and np.allclose(onto_known @ wanted, wanted):
            yield rows, columns


def shown_sums(counts, hidden, columns_of):
    everyone = range(len(counts))
    return [
        indicator(counts.shape, [row - 1] if row else everyone, columns_of(column))
        for row, column in np.argwhere(~hidden)
    ]


def test_no_small_count_follows_from_the_levels_and_subgroups_that_are_shown():
    draw, rule, shown = np.random.default_rng(1), Rule(MIN_CELL), 0
    for _ in range(400):
        counts = drawn_counts(draw)
        cells, levels = with_total(counts), range(counts.shape[1])
        sizes = cells.sum(axis=(1, 2))
        if rule.small(*sizes):  # such a subgroup is hidden for its size
            continue
        hidden = grids.across_levels(rule, rule.small_rows(cells), cells, sizes, cells[0, :, 0])
        known = shown_sums(counts, hidden, lambda level: [level])
        known += [indicator(counts.shape, [row], levels) for row in range(len(counts))]
        assert list(solvable_small_sums(counts, known, [[level] for level in levels])) == []
        shown += (~hidden).mean()
    assert shown > 150


def test_no_small_count_follows_from_the_horizons_and_subgroups_that_are_shown():
    draw, rule, shown = np.random.default_rng(2), Rule(MIN_CELL), 0
    for _ in range(400):
        counts = drawn_counts(draw)
        by_then = with_total(counts.cumsum(axis=1))
        cells = np.hstack([by_then, by_then[:, -1:]])  # the hazard ratio comes last
        hidden = grids.along_time(rule, rule.small_rows(cells), cells, np.arange(len(cells)))
        known = shown_sums(counts, hidden[:, :-1], lambda horizon: range(horizon + 1))
        ends = itertools.combinations(range(counts.shape[1] + 1), 2)
        assert list(solvable_small_sums(counts, known, [range(*own) for own in ends])) == []
        shown += (~hidden).mean()
    assert shown > 150


def test_no_small_sum_follows_from_the_margins_of_two_or_three_columns():
    draw, rule, shown = np.random.default_rng(3), Rule(MIN_CELL), 0
    for shape in [(3, 4), (2, 2, 3)] * 15:
        small = draw.random(12) < 0.2
        counts = np.where(small, draw.integers(0, MIN_CELL, 12), draw.integers(5, 12, 12))
        places = np.indices(shape).reshape(len(shape), -1)
        members = np.array([axis == value for axis in places for value in np.unique(axis)], float)
        table = CrossTable(counts, sparse.csr_array(members), counts, rule)
        hidden = table.covering_small(np.zeros(12 + len(members), bool))
        known = np.vstack([np.ones(12), np.vstack([np.eye(12), members])[~hidden]])
        sums = np.array(list(itertools.product([0, 1], repeat=12)))
        few = sums[rule.small_rows((sums @ counts)[:, None])]
        assert not np.isclose(few @ np.linalg.pinv(known) @ known, few).all(axis=1).any()
        shown += (~hidden[:12]).mean()
    assert shown > 12


@pytest.mark.parametrize(
    ("counts", "hidden"),
    [
        ([30, 18, 2], [1, 2]),
        ([30, 18, 2, 3], [2, 3]),
        ([30, 18, 1, 1], [1, 2, 3]),
        ([30, 0, 18, 2], [2, 3]),
        ([30, 18, 5], []),
    ],
)
def test_cells_are_hidden_until_their_sum_is_enough_and_no_further(counts, hidden):
    rule, cells = Rule(MIN_CELL), np.array(counts)[:, None]
    assert list(np.flatnonzero(rule.enough(rule.small_rows(cells), cells, cells[:, 0]))) == hidden
