"""Balance before and after matching, and how the matchable patients differ from the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.stats.exact import Moments, real
from dem_spark.stats.profiles import Profile, profiles
from dem_spark.stats.risk_set_profiles import reweighted
from dem_spark.stats.schemas import Row
from dem_spark.stats.tolerance_profiles import with_weights
from dem_spark.stats.views import VIEWS, Views
from dem_spark.study.layout import Layout
from dem_spark.study.values import ARMS, EMPTY
from dem_spark.totals.tallies import Tallies


@dataclass
class Balance:
    balance: list[Row] = field(default_factory=list)
    representation: list[Row] = field(default_factory=list)
    levels: list[Row] = field(default_factory=list)  # of the numbers that have none in `balance`
    warnings: list[Diagnostic] = field(default_factory=list)
    identifiers: list[str] = field(default_factory=list)


def balance(tallies: Tallies, layout: Layout) -> Balance:
    tables = Balance()
    for position, of_rows in enumerate(profiles(tallies, layout)):
        profile = of_rows
        if tallies.census:
            profile = reweighted(of_rows, position, tallies.census, layout.analysis)
        elif tallies.weighed:
            profile = with_weights(of_rows, tallies.weighed, layout.analysis)
        tables.warnings += profile.warnings
        if profile.is_identifier:
            tables.identifiers.append(profile.name)
        is_covariate = profile.name in layout.analysis.covariates
        apart = profile.number and (is_covariate or len(profile.levels) < 3)
        for level, views, is_value in _parts(profile):
            names = {"covariate": profile.name, "level": level}
            row = names | {"matched_on": profile.matched_on} | _balance(views, level is not None)
            represented = _representation(views, level is not None)
            if is_value and apart:
                tables.levels.append(row | represented)
            else:
                tables.balance.append(row)
                smallest = {"smallest_count": _smallest_count(views, level is not None, profile)}
                tables.representation.append(names | represented | smallest)
    return tables


def _parts(profile: Profile) -> Iterator[tuple[str | None, Views, bool]]:
    """Each row's level and views, and whether it is one of the column's own values."""
    if profile.number:
        yield None, profile.number, False
    yield from ((level, views, True) for level, views in profile.levels.items())
    if profile.missing:
        yield EMPTY, profile.missing, False


def _standardised(one: Moments, other: Moments, views: Views) -> float | None:
    """The difference of two means, always over the pooled standard deviation before matching."""
    if one.mean is None or other.mean is None:
        return None
    if one.mean == other.mean:
        return 0.0
    variances = [views.variance_before(arm) for arm in ARMS]
    if variances[0] is None or variances[1] is None:
        return None
    if not any(variances):
        # Weights that were rounded can leave two means of one constant a last bit apart.
        return 0.0 if views.before("treated").mean == views.before("control").mean else None
    return float(one.mean - other.mean) / math.sqrt((variances[0] + variances[1]) / 2)


def _balance(views: Views, is_level: bool) -> Row:
    row: Row = {}
    before, after = {a: views.before(a) for a in ARMS}, {a: views[f"mass_{a}"] for a in ARMS}
    for when, groups in (("before", before), ("after", after)):
        treated, control = variances = [
            views.variance_before(arm)
            if when == "before"
            else group.weighted_variance(views.squared_weights[arm])
            for arm, group in groups.items()
        ]
        row[f"smd_{when}"] = _standardised(groups["treated"], groups["control"], views)
        row[f"variance_ratio_{when}"] = (
            treated / control if treated is not None and control else None
        )
        for (arm, group), variance in zip(groups.items(), variances, strict=True):
            row[f"mean_{arm}_{when}"] = real(group.mean)
            row[f"sd_{arm}_{when}"] = _root(variance)
            row[f"count_{arm}_{when}"] = float(group.sum if is_level else group.n)
    return row


def _representation(views: Views, is_level: bool) -> Row:
    matchable = views["matchable_treated"] + views["matchable_control"]
    unmatched = views["n_treated"] + views["n_control"] - matchable
    return {
        **{view: int(views[view].sum if is_level else views[view].n) for view in VIEWS[:4]},
        "mean_matchable": real(matchable.mean),
        "mean_unmatched": real(unmatched.mean),
        "smd": _standardised(matchable, unmatched, views),
        **{f"mean_matchable_{arm}": real(views[f"matchable_{arm}"].mean) for arm in ARMS},
        **{f"sd_matchable_{arm}": _root(views[f"matchable_{arm}"].variance) for arm in ARMS},
    }


def _root(variance: float | None) -> float | None:
    return None if variance is None else math.sqrt(variance)


def _smallest_count(views: Views, is_level: bool, profile: Profile) -> int | None:
    """The smallest count above 0 that the row's means give away."""

    def groups(part: Views) -> list[Moments]:
        a, b, c, d = (part[view] for view in VIEWS[:4])
        return [a, b, c, d, a + b - c - d]

    counts = [int(group.n) for group in groups(views)]
    if is_level:
        counts += [
            int(part) for group in groups(views) for part in (group.sum, group.n - group.sum)
        ]
    elif len(profile.levels) == 2:  # then its mean is a share
        counts += [int(group.sum) for level in profile.levels.values() for group in groups(level)]
    return min(filter(None, counts), default=None)
