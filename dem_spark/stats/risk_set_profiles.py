"""In risk sets, a column's profile is that of people on the days of their matches."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from dem_spark.stats.exact import NOISE, Moments
from dem_spark.stats.profiles import Profile
from dem_spark.stats.views import VIEWS, Views
from dem_spark.study.definition import Analysis
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import Census

_CRUDE = [f"crude_{arm}" for arm in ARMS]


def reweighted(profile: Profile, position: int, census: Census, analysis: Analysis) -> Profile:
    """`profile` is that of the rows, which says what to list. Its column has this position."""
    listed = census.levels[census.levels.position == position]
    totals = listed.drop(columns=["position", "level", "number", "is_missing"]).astype(float)
    everyone = totals.sum().to_dict() | {
        view: census.people.patients[_whole(census, flag)].sum()
        for arm in ARMS
        for view, flag in ((f"n_{arm}", f"is_{arm}"), (f"matchable_{arm}", f"matchable_{arm}"))
    }
    is_exact = profile.name in analysis.covariates and profile.name not in analysis.tolerances

    def share(chosen: pd.Series) -> Views:
        counts, sizes = totals[chosen].sum().to_dict(), dict(everyone)
        # The weights of whole cells add up to a whole number.
        for view in (f"mass_{arm}" for arm in ARMS):
            sizes[view] = round(sizes[view])
            counts[view] = round(counts[view]) if is_exact else counts[view]
        sizes |= {view: round(sizes[view]) for view in _CRUDE}
        moments = {v: _events(counts[v], sizes[v]) for v in (*VIEWS, *_CRUDE)}
        return _views(moments, everyone)

    def of_level(level: str) -> pd.Series:
        return listed.number == float(level) if profile.number else listed.level == level

    number = None
    if profile.number:
        sums = census.numbers.loc[position].to_dict() if position in census.numbers.index else {}
        moments = {view: _moments(sums, view) for view in (*VIEWS, *_CRUDE)}
        if is_exact and profile.name not in analysis.bins:  # They differ only by rounding.
            moments["mass_control"] = moments["mass_treated"]
        number = _views(moments, sums)
    return replace(
        profile,
        number=number,
        levels={level: share(of_level(level)) for level in profile.levels},
        missing=profile.missing and share(listed.is_missing.astype(bool)),
    )


def _whole(census: Census, flag: str) -> pd.Series:
    return (census.people.scope == 0) & (census.people[flag] == 1)


def _events(count: float, size: float) -> Moments:
    # A fraction of NumPy's integers would overflow.
    return Moments.of_events(float(size if count >= size * (1 - NOISE) else count), float(size))


def _views(moments: dict[str, Moments], totals: Mapping[str, Any]) -> Views:
    after, before = (
        {arm: float(totals.get(f"{view}_{arm}_squared", 0)) for arm in ARMS}
        for view in ("mass", "crude")
    )
    crude = {arm: (moments.pop(f"crude_{arm}"), before[arm]) for arm in ARMS}
    return Views(moments, after, crude)


def _moments(sums: Mapping[str, Any], view: str) -> Moments:
    names = view, f"{view}_sum", f"{view}_squares", "least"
    return Moments.about(*(sums.get(name, 0) for name in names))
