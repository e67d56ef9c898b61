"""The weighted covariates and described columns, as far as `Tallies.values` does not have them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd
from pyspark.sql import DataFrame

from dem_spark.engine.sql import is_finite
from dem_spark.matching.sums import Totalled, about, with_deviations
from dem_spark.study.layout import Described
from dem_spark.study.values import ARMS
from dem_spark.totals.covariates import key_as_number
from dem_spark.totals.described import DescribedTotals
from dem_spark.totals.matched import Matched
from dem_spark.totals.tallies import WeighedColumn

Columns = dict[str, dict[str, WeighedColumn]]  # by name and group

_AT_ONCE = 20  # So many columns share one pass.


class _Wanted(NamedTuple):
    """One group of a column, as SQL over rows that stand for several patients."""

    weight: str
    with_value: str
    levels: Mapping[str, str] = {}
    missing: str = "0L"
    total: Totalled | None = None
    centre: float = 0.0


def centre(total: Totalled, tally: pd.DataFrame) -> float:
    """About the mean. Sums that are taken from there keep the digits in which the values differ."""
    parts = [part for part in total.sums if part in tally]
    return float(tally[parts].to_numpy(float).sum() / max(tally[total.n].sum(), 1))


def of_covariates(patterns: DataFrame, matched: Matched) -> Columns:
    layout, sizes = matched.layout, matched.sizes[matched.sizes["round"] >= 0]
    binned = {quantity.name: quantity for quantity in layout.binned.values()}

    def wanted(name: str, arm: str) -> _Wanted:
        weight = f"own_weight_{arm}"
        if name not in binned:
            return _Wanted(weight, f"IF({is_finite(key_as_number(layout, name))}, n_{arm}, 0L)")
        total = Totalled.of(binned[name], f"{binned[name].finite}_{arm}", f"{{}}_{arm}")
        return _Wanted(weight, total.n, total=total, centre=centre(total, sizes))

    numbers = filter(layout.is_number, layout.analysis.covariates)
    return _summed(patterns, {name: {arm: wanted(name, arm) for arm in ARMS} for name in numbers})


def of_described(table: DescribedTotals) -> Columns:
    def wanted(item: Described, arm: str) -> _Wanted:
        weight = f"IF(is_treated = {arm == ARMS[0]}, own_weight_{arm}, 0D)"
        counts = [*item.counts.values(), *([item.quantity.finite] if item.quantity else [])]
        with_value = f"({' + '.join(counts) or '0L'})"
        own = _Wanted(weight, with_value, item.counts, f"(patients - {with_value})")
        if not item.quantity:
            return own
        total = Totalled.of(item.quantity, item.quantity.finite)
        return own._replace(total=total, centre=centre(total, table.tally))

    rows = table.matched.with_partners(table.frame, matched_only=True, by_subgroup=False)
    items = table.layout.described
    return _summed(rows, {item.name: {arm: wanted(item, arm) for arm in ARMS} for item in items})


def _summed(rows: DataFrame, wanted: Mapping[str, Mapping[str, _Wanted]]) -> Columns:
    names, columns = list(wanted), dict[str, dict[str, WeighedColumn]]()
    for start in range(0, len(names), _AT_ONCE):
        some = [(name, arm) for name in names[start : start + _AT_ONCE] for arm in ARMS]
        totals, terms = {}, []
        for i, (name, arm) in enumerate(some):
            weight, with_value, levels, missing, total, middle = wanted[name][arm]
            own = [f"{weight} * {with_value}", missing, *levels.values()]
            if total:
                totals[f"column{i}"] = total
                own += [total.n, *about(middle, f"column{i}", total)]
            terms += [f"coalesce(sum({weight} * {term}), 0D)" for term in own]
        sums = (f"{term} AS sum{i}" for i, term in enumerate(terms))
        found = iter(with_deviations(rows, totals).selectExpr(*sums).collect()[0])
        for name, arm in some:
            one, squared, missed = wanted[name][arm], next(found), next(found)
            masses = {level: next(found) for level in one.levels}
            moments = (next(found), next(found), next(found), one.centre) if one.total else None
            columns.setdefault(name, {})[arm] = WeighedColumn(squared, missed, masses, moments)
    return columns
