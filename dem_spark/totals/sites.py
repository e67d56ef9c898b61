"""The table `sites`: the outcomes' totals for each site within a pattern."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.fetch import fetch
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.kinds import kind_of
from dem_spark.engine.sql import named, shown
from dem_spark.errors import DemError
from dem_spark.matching.linking import kept_with_link
from dem_spark.matching.sums import sums
from dem_spark.study import limits
from dem_spark.study.estimands import CRUDE
from dem_spark.study.layout import Layout, Quantity, kept_rows
from dem_spark.study.values import ARMS
from dem_spark.totals.base import LinkedTotals, Scanned
from dem_spark.totals.clusters import in_merge
from dem_spark.totals.tallies import SITE_GRID


class SiteTotals(LinkedTotals):
    name = "sites"

    @property
    def further_keys(self) -> list[str]:
        return ["site"]

    @property
    def columns(self) -> dict[str, str]:
        return _totals(self.layout)

    @property
    def stored_columns(self) -> dict[str, str]:
        totals = {stored: name for name, stored in self.columns.items()}
        return {"site": site_as_text(self.frame), **totals}

    def take_scan(self, scanned: Scanned, keeper: Keeper) -> None:
        cells = kept_with_link(scanned.totals, self.layout, "site", *self.columns)
        split_further = any(outcome.keys for outcome in self.layout.outcomes)
        self.frame = keeper.keep(self.rolled_up(cells)) if split_further else cells

    def loaded(self, stored: DataFrame, theirs: Layout) -> DataFrame:
        values = in_merge(theirs, self.layout)
        totals = named({name: values[name] for name in self.columns})
        table = stored.toDF("dem_cluster", "site", *_totals(theirs))
        return table.selectExpr("dem_cluster", "site", *totals)

    @cached_property
    def tally(self) -> pd.DataFrame:
        """`Tallies.sites`. Clusters of one shape have one weight, so they are added up first."""
        keys = ["site", "subgroup", "round"] if self.matched.subgroups else ["site", "round"]
        rows = self.matched.with_partners(self.frame).groupBy(*keys, *self.matched.design.shape)
        shapes = rows.agg(F.count("*").alias("rows"), *sums(self.columns))
        totals = shapes.groupBy(*keys).agg(*sums(["rows"]), *self._weighted_sums())
        table = fetch(totals.limit(limits.SITE_ROWS + 1))
        if len(table) > limits.SITE_ROWS:
            raise DemError(
                f"The `site` '{self.layout.analysis.site}' has over {limits.SITE_ROWS:,} values, "
                "counted in each subgroup and round, which is the limit. Check that it is the "
                "column of the hospital, or use fewer subgroups in `by`."
            )
        return table.assign(subgroup=table.get("subgroup", 0))

    @property
    def patients(self) -> float:
        return float(sum(self.tally[f"{CRUDE}_n_{arm}"].sum() for arm in ARMS))

    def _weighted_sums(self) -> Iterator[Column]:
        design, sizes = self.matched.design, kept_rows(self.matched.sizes)
        for arm in ARMS:
            counts = {name: F.col(f"{name}_{arm}").cast("double") for name in _counts(self.layout)}
            centred = {q.column: _centred(q, arm, sizes) for q in _quantities(self.layout)}
            for name, value in (counts | centred).items():
                yield F.sum(value).alias(f"{CRUDE}_{name}_{arm}")
                for estimand in design.estimands:
                    total = f"{estimand.name}_{name}_{arm}"
                    term = design.weighted(estimand, arm, value)
                    # Overlapping pools have so many shapes that their fractions could overflow.
                    if name in centred or design.pools_overlap:
                        yield F.sum(term).alias(total)
                        continue
                    # Counts are added as whole numbers, so that the order changes no bit.
                    rest = F.rint((term - F.rint(term)) * SITE_GRID).cast("bigint")
                    yield F.sum(F.rint(term)).alias(total)
                    yield F.sum(rest).alias(f"{total}_rest")


def site_as_text(rows: DataFrame) -> str:
    """Sites are stored as text, so that results merge whose files hold them in different types."""
    return shown("site", str(kind_of(rows.schema["site"].dataType)))


def _counts(layout: Layout) -> list[str]:
    return ["n", *(indicator.column for indicator in layout.indicators if indicator.by_site)]


def _quantities(layout: Layout) -> list[Quantity]:
    return [quantity for quantity in layout.quantities if not quantity.auxiliary]


def _totals(layout: Layout) -> dict[str, str]:
    """Those of `Layout.totals` that are also kept for each site."""
    stems = [*_counts(layout), *(part for q in _quantities(layout) for part in q.sums)]
    return {name: layout.totals[name] for s in stems for name in (f"{s}_{arm}" for arm in ARMS)}


def _centred(quantity: Quantity, arm: str, sizes: pd.DataFrame) -> Column:
    """The sum of the distances from about the mean, which keeps the digits that differ."""
    parts = [f"{part}_{arm}" for part in quantity.sums]
    mean = sizes[parts].to_numpy(float).sum() / max(sizes[f"n_{arm}"].sum(), 1)
    fraction, exponent = np.frexp(mean)
    centre = float(np.ldexp(np.rint(fraction * 2**30), exponent - 30))
    high = float(np.ldexp(np.rint(fraction * 2**15), exponent - 15))
    n, (first, second, third) = F.col(f"n_{arm}"), map(F.col, parts)
    return (first - n * high) - n * (centre - high) + second + third
