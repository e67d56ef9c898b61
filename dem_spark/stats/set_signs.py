"""The signs by which shapes tell designed sets from chance. See totals/set_shapes.py for those."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from dem_spark.stats.shapes import Sizes

FEWEST_SETS = 10
CASES_IN_A_SET = 5

_MOST = 0.8
_BEYOND_CHANCE = 1e-4
_ALIKE_BY_CHANCE = 0.4  # No Poisson count above 0 has a chance above 1/e.
# The pieces of large sets are seldom one-sided anyway, since each set's number of cases is fixed.
_TELLING_SHARE = 0.2
_FAR_LARGER = 4
_OUTSIZED_FROM = 16
_OUTSIZED_SHARE = 0.1


def _two_sided(shapes: pd.DataFrame) -> pd.DataFrame:
    return shapes[(shapes.n_treated > 0) & (shapes.n_control > 0)]


def is_designed(shapes: pd.DataFrame) -> bool:
    """Whether cases and controls are spread over these groups more evenly than in a registry."""
    both = _two_sided(shapes)
    if both.alike.sum() < max(FEWEST_SETS, shapes.alike.sum() / 2):
        return False
    counts = both.groupby("n_treated").alike.sum()
    is_regular = counts.max() >= _MOST * counts.sum() and counts.idxmax() <= CASES_IN_A_SET
    chance = bdtrc(int(counts.max()) - 1, int(shapes.alike.sum()), _ALIKE_BY_CHANCE)
    return (
        bool(is_regular and chance < _BEYOND_CHANCE)
        or _has_one_ratio(shapes)
        or _is_seldom_one_sided(shapes)
    )


def are_whole_sets(pieces: pd.DataFrame) -> bool:
    """Whether the pieces of sets are sets themselves. Controls from other hospitals make none."""
    if _two_sided(pieces).alike.sum() < max(FEWEST_SETS, 2 / 3 * pieces.alike.sum()):
        return False
    return _has_one_ratio(pieces) or _is_seldom_one_sided(pieces, _TELLING_SHARE)


def _has_one_ratio(shapes: pd.DataFrame) -> bool:
    both = _two_sided(shapes)
    commonest = both.alike.groupby(both.n_control / both.n_treated).sum().max()
    return bool(commonest >= _MOST * shapes.alike.sum())


def _is_seldom_one_sided(shapes: pd.DataFrame, least_share: float = 0) -> bool:
    """Whether far fewer groups lack a case or a control than if the cases fell at random."""
    groups, sizes = shapes.alike.to_numpy(float), (shapes.n_treated + shapes.n_control).to_numpy()
    share = groups @ shapes.n_treated.to_numpy(float) / (groups @ sizes)
    expected, total = groups @ (share**sizes + (1 - share) ** sizes), int(groups.sum())
    if expected < least_share * total:
        return False
    seen = total - int(_two_sided(shapes).alike.sum())
    return bool(seen < expected / 2 and bdtr(seen, total, expected / total) < _BEYOND_CHANCE)


def are_split(values: pd.DataFrame, patterns: pd.DataFrame) -> bool:
    """Whether further columns cut an id's sets, rather than tell apart sets that share an id.

    A set with one case leaves at most every second piece matched. Larger sets lose their design.
    """
    cut = _two_sided(values[values.patterns > 1])
    pieces, unmatched = (int((cut.alike * cut[n]).sum()) for n in ("patterns", "unmatched"))
    return unmatched > 0 and (2 * unmatched >= pieces or not is_designed(patterns))


def outsized_patients(sizes: Sizes) -> int:
    """The patients of the few matched clusters that are far larger than all the others."""
    by_size = pd.Series(sizes.clusters).groupby(np.add(*sizes.n.values())).sum()
    for smaller, size in zip(by_size.index, by_size.index[1:], strict=False):
        large = by_size[by_size.index >= size]
        is_apart = size >= max(_FAR_LARGER * smaller, _OUTSIZED_FROM)
        if is_apart and large.sum() <= _OUTSIZED_SHARE * by_size.sum():
            return round(large.to_numpy() @ large.index.to_numpy())
    return 0
