"""Long sums, against Python's own exact arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest

from dem_spark.stats.exact import exact_total, total


@pytest.mark.parametrize(("low", "high"), [(0, 1), (-60, 60), (-1074, -1000), (-1000, 1000)])
@pytest.mark.parametrize("signs", [[1], [-1], [1, -1]])
def test_a_long_sum_is_rounded_only_once(low, high, signs):
    draw = np.random.default_rng(high - low)
    terms = np.ldexp(draw.random(4_094), draw.integers(low, high, 4_094))
    terms *= draw.choice(signs, len(terms))
    exact = sum(map(Fraction, terms))
    assert total(terms) == float(exact)
    assert abs(exact_total(terms) - exact) <= abs(exact) / 10**47
    assert total([*terms, 2.0**-80, *-terms]) == 2.0**-80


def test_a_long_sum_keeps_what_is_not_finite():
    assert total([1.0] * 2_000 + [math.inf]) == math.inf
    assert math.isnan(total([1.0] * 2_000 + [math.nan]))
