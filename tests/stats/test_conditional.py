"""The odds ratios within clusters, from the table of shapes."""

import math

import numpy as np
import pytest

from dem_spark.stats.conditional import NO_CONTRAST, ONE_SIDED, odds_ratios
from dem_spark.stats.effects import NO_PAIRS
from dem_spark.stats.shapes import binary_shapes
from dem_spark.study.definition import Analysis
from tests import conditional_reference as reference


def rows_of(tables, clusters=1):
    columns = np.array(tables).reshape(-1, 4).T
    return odds_ratios(binary_shapes(np.full(len(tables), clusters), *columns), Analysis())


def figures(row):
    return row["estimate"], row["std_error"]


@pytest.mark.parametrize("largest", [3, 30, 300, 4_000, 30_000])
def test_both_ratios_follow_their_definitions(largest):
    draw = np.random.default_rng(largest)
    for effect in (0.02, 1, 9):
        a, b = draw.integers(1, largest, (2, 8), endpoint=True)
        odds = np.exp(draw.normal(0, 2, 8))
        x, y = (draw.binomial(n, o / (1 + o)) for n, o in ((a, effect * odds), (b, odds)))
        tables = [*zip(a, b, x, y, strict=True), (1, 1, 1, 0), (1, 1, 0, 1)]
        conditional, pooled = map(figures, rows_of(tables))
        assert conditional == pytest.approx(reference.odds_ratio(tables), rel=1e-10)
        assert pooled == pytest.approx(reference.mh_odds_ratio(tables), rel=1e-12)


def test_in_pairs_both_are_the_ratio_of_the_discordant():
    tables = [(1, 1, 1, 0)] * 3 + [(1, 1, 0, 1), (1, 1, 1, 1), (1, 1, 0, 0)]
    for row in rows_of(tables, clusters=10):
        assert figures(row) == pytest.approx((3, math.sqrt(1 / 30 + 1 / 10)), rel=1e-12)


@pytest.mark.parametrize(
    "tables",
    [
        [(10**12, 10**12, 30, 7)],
        [(3, 10**12, 2, 10**9), (10**12, 5, 10**12 - 9, 3)],
        [(10**5, 10**5, 10**5 - 1, 1)],
        [(10**5, 10**5, 5 * 10**4, 0), (1, 1, 0, 1)],
    ],
)
def test_huge_clusters_with_a_small_cell_keep_their_digits(tables):
    assert figures(rows_of(tables)[0]) == pytest.approx(reference.odds_ratio(tables), rel=1e-8)


def test_in_a_cluster_of_trillions_it_is_the_plain_odds_ratio():
    cells = np.array([1, 2, 3, 10]) * 10**12
    row = rows_of([(cells[:2].sum(), cells[2:].sum(), cells[0], cells[2])])[0]
    assert figures(row) == pytest.approx((10 / 6, math.sqrt((1 / cells).sum())), rel=1e-9)


@pytest.mark.parametrize(
    ("tables", "note"),
    [
        ([], NO_PAIRS),
        ([(2, 3, 0, 0), (1, 4, 1, 4)], NO_CONTRAST),
        ([(2, 3, 1, 0), (2, 4, 2, 3)], ONE_SIDED),
        ([(2, 3, 0, 1), (2, 4, 1, 4)], ONE_SIDED),
    ],
)
def test_a_ratio_that_is_not_finite_is_absent_with_its_reason(tables, note):
    assert [(row.get("estimate"), row["note"]) for row in rows_of(tables)] == [(None, note)] * 2
