"""Balance before and after matching, and how the matchable patients differ from the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import pandas as pd

from dem_spark.matching.tallies import Tallies
from dem_spark.stats.exact import Moments, exact_total, real
from dem_spark.stats.shapes import matched_sizes, measure_moments
from dem_spark.study import limits
from dem_spark.study.definition import ARMS
from dem_spark.study.layout import NUMERIC, Layout, Measure

MISSING = "(missing)"

# Everyone, the matchable patients, and the matchable patients weighted; each by arm.
_VIEWS = [f"{what}_{arm}" for what in ("n", "matchable", "mass") for arm in ARMS]
Views = dict[str, Moments]


@dataclass
class Balance:
    balance: list[dict[str, Any]] = field(default_factory=list)
    representation: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    identifiers: list[str] = field(default_factory=list)


def balance(tallies: Tallies, layout: Layout) -> Balance:
    study = layout.study
    kept = tallies.sizes[tallies.sizes.status == 0]
    sizes = matched_sizes(kept)
    everyone = {f"n_{arm}": float(kept[f"n_{arm}"].sum()) for arm in ARMS}
    everyone |= {f"matchable_{arm}": sizes.sum(sizes.n[arm]) for arm in ARMS}
    everyone |= {f"mass_{arm}": sizes.sum(sizes.h(study.estimand)) for arm in ARMS}
    rows = int(kept["n_rows" if study.count else "n_patients"].sum())
    found = Balance()
    values = dict(list(tallies.values.groupby("covariate")))
    for position, name in enumerate(study.covariates):
        listed = values.get(position, tallies.values.iloc[:0])
        missing = listed.level.isna() & listed.number.isna()
        levels: list[tuple[str | None, Views]]
        if layout.kinds[name] in NUMERIC:
            levels = [(None, _numeric(tallies, layout, name, listed[~missing], rows, found))]
        else:
            levels = list(_levels(name, listed[~missing], everyone, rows, found))
            lacking = listed[_VIEWS[:2]].to_numpy().sum() < sum(everyone[v] for v in _VIEWS[:2])
            if tallies.cut_short and lacking:
                found.warnings.append(
                    f"The covariate '{name}' has too many levels for `balance`, which lists the "
                    "commonest. If it is an identifier, remove it; otherwise give it `groups`."
                )
                found.identifiers.append(name)
        levels += [(MISSING, _share(row, everyone)) for row in listed[missing].to_dict("records")]
        for level, views in levels:
            found.balance.append({"covariate": name, "level": level, **_balance(views)})
            found.representation.append(
                {"covariate": name, "level": level, **_representation(views, level is not None)}
                | {
                    "smallest_count": _smallest_count(
                        views, level is not None, listed[~missing], name in study.bins
                    )
                }
            )
    return found


def _share(row: dict[str, Any], everyone: dict[str, float]) -> Views:
    return {view: Moments.of_events(row[view], everyone[view]) for view in _VIEWS}


def _levels(
    name: str, listed: pd.DataFrame, everyone: dict[str, float], rows: int, found: Balance
) -> Iterator[tuple[str | None, Views]]:
    if _is_identifier(len(listed), rows):
        found.warnings.append(_identifier_warning(name) + " `balance` leaves its values out.")
        found.identifiers.append(name)
        return
    for row in sorted(listed.to_dict("records"), key=lambda row: row["level"]):
        yield row["level"], _share(row, everyone)


def _numeric(
    tallies: Tallies, layout: Layout, name: str, listed: pd.DataFrame, rows: int, found: Balance
) -> Views:
    measure = next((item for item in layout.binned if item.name == name), None)
    summed = tallies.numbers
    if not summed.empty:
        summed = summed[summed.covariate == layout.study.covariates.index(name)]
    present = sum(table[_VIEWS[:2]].to_numpy().sum() for table in (listed, summed) if len(table))
    if measure:
        views = _binned(tallies.sizes[tallies.sizes.status == 0], measure, layout.study.estimand)
    else:
        listed = listed[listed.number.astype(float).abs() <= limits.MAGNITUDE]
        views = _summed(summed) if len(summed) else _listed(listed)
        distinct = int(summed.distinct_values.sum()) if len(summed) else len(listed)
        fractional = summed.fractional.any() if len(summed) else (listed.number % 1 != 0).any()
        if _is_identifier(distinct, rows) and not fractional:
            found.warnings.append(
                _identifier_warning(name) + " If it is a measurement, give it `bins`."
            )
        elif distinct > (20 if fractional else 125):  # ages in whole years are meant to match
            found.warnings.append(
                f"The covariate '{name}' looks continuous ({distinct:,} different values), and "
                f"only equal values match. Give it `bins`, such as {name}: {{quantiles: 4}}."
            )
    if views["n_treated"].n + views["n_control"].n < present:
        found.warnings.append(
            f"The covariate '{name}' holds infinite values. They are matched, and `balance` "
            "leaves them out of its means."
        )
    return views


def _is_identifier(distinct: int, rows: int) -> bool:
    return distinct >= 20 and distinct >= 0.9 * rows


def _identifier_warning(name: str) -> str:
    return (
        f"The covariate '{name}' looks like an identifier: nearly every row has its own value. "
        "Remove it from `covariates`."
    )


def _listed(listed: pd.DataFrame) -> Views:
    # Whole numbers over one common denominator keep this exact and quick.
    numbers = [Fraction(number) for number in listed.number]
    scale = max((number.denominator for number in numbers), default=1)
    scaled = [int(number * scale) for number in numbers]
    views = {}
    for view in _VIEWS:
        weights = [int(w) if w == int(w) else Fraction(w) for w in listed[view].tolist()]
        products = [w * x for w, x in zip(weights, scaled, strict=True)]
        squares = sum(p * x for p, x in zip(products, scaled, strict=True))
        views[view] = Moments(
            Fraction(sum(weights)), Fraction(sum(products), scale), Fraction(squares, scale**2)
        )
    return views


def _summed(row: pd.DataFrame) -> Views:
    return {
        view: Moments(
            exact_total(row[view]),
            exact_total(row.filter(like=f"{view}_sum")),
            exact_total(row.filter(like=f"{view}_square")),
        )
        for view in _VIEWS
    }


def _binned(sizes: pd.DataFrame, measure: Measure, estimand: str) -> Views:
    matched = sizes[sizes["round"] >= 0]
    pools = matched_sizes(matched)
    views = {}
    for arm in ARMS:
        views[f"n_{arm}"] = measure_moments(sizes, measure, arm)
        views[f"matchable_{arm}"] = measure_moments(matched, measure, arm)
        weight = pools.h(estimand) / pools.n[arm]
        sums = matched[[f"{part}_{arm}" for part in measure.sums]].to_numpy(float).sum(axis=1)
        finite = matched[f"{measure.column}_finite_{arm}"].to_numpy(float)
        mass = exact_total(weight * finite)
        # Weighting the distance from the mean, and not the value, keeps the digits that differ.
        centre = float(views[f"n_{arm}"].mean or 0)
        away = exact_total(weight * (sums - finite * centre))
        views[f"mass_{arm}"] = Moments(mass, away + mass * Fraction(centre))
    return views


def _standardised(one: Moments, other: Moments, views: Views) -> float | None:
    """Always by the pooled standard deviation before matching."""
    if one.mean is None or other.mean is None:
        return None
    if one.mean == other.mean:
        return 0.0
    variances = [views[f"n_{arm}"].variance for arm in ARMS]
    if variances[0] is None or variances[1] is None or not any(variances):
        return None
    return float(one.mean - other.mean) / math.sqrt((variances[0] + variances[1]) / 2)


def _balance(views: Views) -> dict[str, Any]:
    after = views["mass_treated"], views["mass_control"]
    return {
        "smd_before": _standardised(views["n_treated"], views["n_control"], views),
        "smd_after": _standardised(*after, views),
        **{f"mean_{arm}_before": real(views[f"n_{arm}"].mean) for arm in ARMS},
        **{f"mean_{arm}_after": real(side.mean) for arm, side in zip(ARMS, after, strict=True)},
    }


def _representation(views: Views, is_level: bool) -> dict[str, Any]:
    matchable = views["matchable_treated"] + views["matchable_control"]
    unmatched = views["n_treated"] + views["n_control"] - matchable
    return {
        **{view: int(views[view].sum if is_level else views[view].n) for view in _VIEWS[:4]},
        "mean_matchable": real(matchable.mean),
        "mean_unmatched": real(unmatched.mean),
        "smd": _standardised(matchable, unmatched, views),
    }


def _smallest_count(views: Views, is_level: bool, listed: pd.DataFrame, binned: bool) -> int | None:
    """The smallest count above 0 that the row's means give away, for the report to mask."""
    groups = [views[view] for view in _VIEWS[:4]]
    groups.append(groups[0] + groups[1] - groups[2] - groups[3])
    counts = [int(group.n) for group in groups]
    if is_level:
        counts += [int(part) for group in groups for part in (group.sum, group.n - group.sum)]
    elif len(listed) == 2 and not binned:  # the mean of two codes is a share
        for a, b, c, d in listed[_VIEWS[:4]].to_numpy().tolist():
            counts += [a, b, c, d, a + b - c - d]
    return min(filter(None, counts), default=None)
