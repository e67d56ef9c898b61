"""The paper's figures: what all possible matchings give, on average and at the extremes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betaln

from dem_spark.stats.shapes import Shapes, Sizes
from dem_spark.study.estimands import Estimand
from dem_spark.study.values import ARMS

if TYPE_CHECKING:
    from dem_spark.stats.effects import Sample

# It stands in the column `note`.
OVERLAPPING = (
    "a control may serve in several cells, so a cluster is no matched set: the spread over "
    "matchings and the tests are null, and `distribution` and `conditional` are empty"
)


def matching_figures(sizes: Sizes, estimand: Estimand) -> dict[str, Any]:
    m, larger = sizes.m, np.maximum(*sizes.n.values())
    # The beta function keeps its digits for one patient against billions; factorials do not.
    log_choices = np.where(m == larger, 0, -np.log1p(larger) - betaln(larger - m + 1, m + 1))
    return {
        **{f"matchable_{arm}": int(sizes.sum(sizes.n[arm])) for arm in ARMS},
        "matched_clusters": int(sizes.sum(1)),
        "pairs": int(sizes.sum(m)),
        "log10_matchings": sizes.sum(log_choices) / math.log(10),
        **{f"ess_{arm}": sizes.ess(estimand, arm) for arm in ARMS},
    }


def outcome_figures(sample: Sample, tested: bool = True) -> dict[str, Any]:
    if not sample.pairs:
        return {}
    figures = {f"expected_{arm}": sample.expected(arm) for arm in ARMS}
    figures |= {f"mean_{arm}": figures[f"expected_{arm}"] / sample.pairs for arm in ARMS}
    if isinstance(sample, Shapes):
        return figures | _over_matchings(sample, tested)
    return figures | {f"matchable_sum_{arm}": sample.total(arm) for arm in ARMS}


def _over_matchings(shapes: Shapes, tested: bool) -> dict[str, Any]:
    m, figures = shapes.m, dict[str, Any]()
    for arm in ARMS:
        n, k = shapes.n[arm], shapes.sums[arm]
        left_out = (n - m) / np.maximum(n - 1, 1)
        figures[f"variance_{arm}"] = shapes.sum(m * shapes.deviations[arm] / n * left_out)
        if shapes.binary:
            figures[f"min_{arm}"] = int(shapes.sum(np.maximum(0, m - (n - k))))
            figures[f"max_{arm}"] = int(shapes.sum(np.minimum(m, k)))
            figures[f"paper_result_{arm}"] = shapes.sum(m * k / (n * n))
            figures[f"paper_variance_{arm}"] = shapes.sum(m * k / (n * n) * (n - k) / n * left_out)
    if shapes.binary and tested:
        chi2, p = chi2_test(shapes.expected("treated"), shapes.expected("control"), shapes.pairs)
        figures |= {"chi2": chi2, "p_chi2": p, "p_cmh": cmh_p(shapes)}
    return figures


def chi2_statistic(x: Any, y: Any, pairs: float) -> Any:
    """Pearson's, with no continuity correction; 0 where no one or everyone has the event."""
    spread = (x + y) * (2 * pairs - x - y)
    return 2 * pairs * (x - y) ** 2 / np.where(spread > 0, spread, np.inf)


def chi2_test(x: float, y: float, pairs: float) -> tuple[float | None, float | None]:
    if not 0 < x + y < 2 * pairs:
        return None, None
    chi2 = float(chi2_statistic(float(x), float(y), float(pairs)))
    return chi2, two_sided_p(math.sqrt(chi2))


def cmh_p(shapes: Shapes) -> float | None:
    a, b = shapes.n["treated"], shapes.n["control"]
    n, events = a + b, shapes.sums["treated"] + shapes.sums["control"]
    excess = shapes.sum(a * b / n * shapes.difference)
    variance = shapes.sum(a * b * events * (n - events) / (n * n * (n - 1)))
    return two_sided_p(excess / math.sqrt(variance)) if variance else None


def two_sided_p(z: float) -> float:
    return math.erfc(abs(z) / math.sqrt(2))
