"""Each outcome's weighted sums, and its terms of the variance, by the exact key's clusters.

A patient's influence is a multiple of y - r·t. For a rate, t is the person-time, and for a mean 1.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.fetch import fetch_numbers
from dem_spark.engine.sql import as_real, named
from dem_spark.matching.sums import Totalled, about, with_deviations
from dem_spark.study.layout import Quantity, Rate
from dem_spark.study.values import ARMS
from dem_spark.totals.matched import Matched
from dem_spark.totals.tallies import SUMS, product_name
from dem_spark.totals.tolerance.characteristics import centre

# For each group, SQL for a pattern's sums of y and yy, and for a rate also of t, yt and tt.
Sums = Mapping[str, Mapping[str, str]]

_AT_ONCE = 8  # So many variables share one pass.


def variables(patterns: DataFrame, matched: Matched) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`Weighed.means` and `Weighed.rates`. `patterns` are the matched ones, with `subgroup`."""
    layout, sizes = matched.layout, matched.sizes[matched.sizes["round"] >= 0]
    means: dict[str, Sums] = {}
    for one in layout.indicators:
        means[one.column] = {arm: dict.fromkeys(("y", "yy"), f"{one.column}_{arm}") for arm in ARMS}
    totals, centres = {}, {arm: dict[str, float]() for arm in ARMS}
    for quantity in layout.averaged:
        sums = {}
        for arm in ARMS:
            stem = f"{quantity.column}_{arm}"
            totals[stem] = total = Totalled.of(quantity, f"n_{arm}", f"{{}}_{arm}")
            centres[arm][quantity.column] = middle = centre(total, sizes)
            sums[arm] = dict(zip(("y", "yy"), about(middle, stem, total), strict=True))
        means[quantity.column] = sums
    rates = {o.column: _of_rate(o.rate) for o in layout.outcomes if o.rate}
    key = matched.design.variance_unit
    table = _fetched(with_deviations(patterns, totals), key, means)
    for arm in ARMS:
        table[f"centre_{arm}"] = [centres[arm].get(name, 0.0) for name in table.variable]
    return table, _fetched(patterns, key, rates)


def _of_rate(rate: Rate) -> Sums:
    def squares(quantity: Quantity, arm: str) -> str:
        return " + ".join(f"{part}_{arm}" for part in quantity.squares)

    return {
        arm: {
            "y": rate.events.total(arm),
            "t": rate.time.total(arm),
            "yy": squares(rate.events, arm),
            "yt": rate.product.total(arm),
            "tt": squares(rate.time, arm),
        }
        for arm in ARMS
    }


def _fetched(patterns: DataFrame, key: Sequence[str], sums: Mapping[str, Sums]) -> pd.DataFrame:
    names, tables = list(sums), []
    for start in range(0, len(names), _AT_ONCE):
        some = {i: sums[name] for i, name in enumerate(names) if 0 <= i - start < _AT_ONCE}
        tables.append(fetch_numbers(_terms(patterns, key, some)))
    if not (tables := [table for table in tables if len(table)]):
        return pd.DataFrame({"subgroup": [], "variable": []})
    table = pd.concat(tables, ignore_index=True)
    return table.assign(variable=[names[i] for i in table.variable])


def _terms(patterns: DataFrame, key: Sequence[str], sums: Mapping[int, Sums]) -> DataFrame:
    given = list(next(iter(sums.values()))[ARMS[0]])

    def entry(number: int) -> str:
        own = (f"'{x}_{arm}', {as_real(sums[number][arm][x])}" for arm in ARMS for x in given)
        return f"named_struct('variable', {number}, {', '.join(own)})"

    kept = (f"{name}_{arm}" for name in ("n", "own_weight", "paired", "spread") for arm in ARMS)
    rows = patterns.selectExpr(
        "subgroup", *key, *kept, f"inline(array({', '.join(map(entry, sums))}))"
    )
    of_cluster, terms = dict[str, str](), dict[str, str]()
    for arm in ARMS:
        w = f"own_weight_{arm}"
        linear = ["n", *(x for x in given if len(x) == 1)]
        of_cluster |= {f"w_{x}_{arm}": f"{w} * {x}_{arm}" for x in linear}
        of_cluster |= {
            f"f_{x}_{arm}": f"{w} * {w} * spread_{arm} * {x}_{arm}" for x in ("n", *given)
        }
        of_cluster |= {f"paired_{arm}": f"paired_{arm} * y_{arm}", f"plain_{arm}": f"y_{arm}"}
        terms |= {f"{x}_{arm}": f"{x}_{arm}" for x in ("paired", "plain")}
        for x in given:
            if len(x) == 1:
                terms[f"{x}_{arm}"] = f"w_{x}_{arm}"
            else:
                terms |= {
                    f"{x}_{arm}": _deviations(x[0], x[1], arm),
                    f"size_{x}_{arm}": f"f_{x}_{arm}",
                }
    summed = {(arm, x): f"w_{x if x in given else 'n'}_{arm}" for arm, x in SUMS}
    for one, other in combinations_with_replacement(SUMS, 2):
        product = f"{summed[one]} * {summed[other]}"
        terms[product_name(one, other)] = f"IF(f_n_treated > 0, 0D, {product})"
    for keys, totals in ((key, of_cluster), ((), terms)):
        aggregates = named({name: f"sum({term})" for name, term in totals.items()})
        rows = rows.groupBy("subgroup", "variable", *keys).agg(*map(F.expr, aggregates))
    return rows


def _deviations(u: str, v: str, arm: str) -> str:
    """A cluster's Σf(u - mean)(v - mean), where f is w² times the spread and the means go by w."""
    mean_u, mean_v = (f"w_{x}_{arm} / w_n_{arm}" for x in (u, v))
    return (
        f"f_{u}{v}_{arm} - {mean_u} * f_{v}_{arm} - {mean_v} * f_{u}_{arm} "
        f"+ {mean_u} * {mean_v} * f_n_{arm}"
    )
