"""With a tolerance, a column's weighted profile comes from the engine."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from dem_spark.stats.exact import Moments
from dem_spark.stats.profiles import Profile
from dem_spark.stats.tolerance import PooledGroups
from dem_spark.stats.views import Views
from dem_spark.study.definition import Analysis
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import Weighed, WeighedColumn


def with_weights(profile: Profile, weighed: Weighed, analysis: Analysis) -> Profile:
    """`profile` has the patients right, and for a covariate also the weight of each value."""
    groups, column = PooledGroups(weighed.groups), weighed.columns.get(profile.name, {})
    mass, squares = groups.mass(analysis.estimand), {arm: groups.squares(arm) for arm in ARMS}
    is_covariate = profile.name in analysis.covariates

    def share(views: Views, level: str | None) -> Views:
        moments = {}
        for arm in ARMS:
            count, matchable = float(views[f"mass_{arm}"].sum), views[f"matchable_{arm}"]
            if not is_covariate:
                count = column[arm].missing if level is None else column[arm].levels[level]
            is_all = matchable.sum == matchable.n
            moments[f"mass_{arm}"] = Moments.of_events(mass if is_all else count, mass)
        return Views(views.moments | moments, squares)

    number = profile.number
    if number:
        is_listed = is_covariate and profile.name not in analysis.bins
        moments = {} if is_listed else {f"mass_{arm}": _moments(column[arm]) for arm in ARMS}
        number = Views(number.moments | moments, {arm: column[arm].squared for arm in ARMS})
    return replace(
        profile,
        number=number,
        levels={level: share(views, level) for level, views in profile.levels.items()},
        missing=profile.missing and share(profile.missing, None),
    )


def _moments(column: WeighedColumn) -> Moments:
    moments = Moments()
    for level, mass in column.levels.items():
        weight, value = Fraction(mass), Fraction(float(level))
        moments += Moments(weight, weight * value, weight * value**2)
    if column.moments:
        moments += Moments.about(*column.moments)
    return moments
