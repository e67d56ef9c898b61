"""The table `conditional`: estimates within clusters, which no estimand or weight changes."""

from __future__ import annotations

import math
from typing import NamedTuple

from dem_spark.stats.conditional_likelihood import log_odds_ratio
from dem_spark.stats.effects import NO_PAIRS
from dem_spark.stats.measure import Measure
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Shapes
from dem_spark.stats.variance import StandardError, wald
from dem_spark.study.definition import Analysis
from dem_spark.study.values import ARMS

CONDITIONAL_ODDS_RATIO = Measure("odds_ratio", "Conditional odds ratio", is_ratio=True)
MH_ODDS_RATIO = Measure("mh_odds_ratio", "Mantel–Haenszel odds ratio", is_ratio=True)

NO_CONTRAST = "the outcome does not vary within any cluster, so the odds ratio is not defined"
ONE_SIDED = (
    "one group never has the event where a patient of the other in the same cluster is without "
    "it, so the odds ratio is 0 or infinite"
)
IGNORES_SITE = "the interval does not allow for `site`"


class Fit(NamedTuple):
    log_ratio: float
    variance: float


def conditional_row(measure: Measure, fit: Fit | str, analysis: Analysis) -> Row:
    """In place of a fit comes the reason why there is none."""
    if isinstance(fit, str):
        return {"measure": measure.name, "note": fit}
    row = wald(measure, fit.log_ratio, StandardError(math.sqrt(fit.variance)), analysis.alpha)
    return row | {"note": IGNORES_SITE if analysis.site else None}


def odds_ratios(shapes: Shapes, analysis: Analysis) -> list[Row]:
    """The rows of a binary outcome, or of one level. Both ratios are defined, or neither."""
    pooled = fitted = mantel_haenszel(shapes)
    if isinstance(pooled, Fit):
        fitted = Fit(*log_odds_ratio(shapes, start=pooled.log_ratio))
    return [
        conditional_row(CONDITIONAL_ODDS_RATIO, fitted, analysis),
        conditional_row(MH_ODDS_RATIO, pooled, analysis),
    ]


def mantel_haenszel(shapes: Shapes) -> Fit | str:
    """With the variance of Robins, Breslow and Greenland."""
    if not len(shapes.clusters):
        return NO_PAIRS
    (a, b), (x, y) = ([table[arm] for arm in ARMS] for table in (shapes.n, shapes.sums))
    n = a + b
    r, s = x * (b - y) / n, (a - x) * y / n
    above, below = shapes.sum(r), shapes.sum(s)
    if not (above and below):
        return ONE_SIDED if above or below else NO_CONTRAST
    p, q = (x + b - y) / n, (a - x + y) / n
    variance = shapes.sum((p / above + q / below) * (r / above + s / below)) / 2
    return Fit(math.log(above / below), variance)
