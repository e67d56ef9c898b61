"""The stage from top to bottom: from patients, or from stored totals, to `Clusters`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd
from pyspark.sql import DataFrame

from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import narrowed
from dem_spark.matching import clusters, naming, reduction
from dem_spark.matching.cohort import cohort
from dem_spark.matching.packing import packing_for, with_keys, without_keys
from dem_spark.matching.tallies import Tallies
from dem_spark.reading.source import Source
from dem_spark.study.layout import UNFORESEEN, Layout, Status


@dataclass(frozen=True)
class Clusters:
    """The matched cluster table, which is computed once and kept."""

    frame: DataFrame
    layout: Layout
    subgroups: dict[tuple[str | None, ...], str]
    sizes: pd.DataFrame  # see `Tallies.sizes`
    patterns: int
    matched_patterns: int

    def tallies(self) -> Tallies:
        return reduction.tally(self.frame, self.layout, self.subgroups, self.sizes)


def cluster_patients(source: Source, layout: Layout, keeper: Keeper) -> Clusters:
    naming.check_names(layout)
    found = _clustered(source, replace(layout, packing=packing_for(source, layout)), keeper)
    if (found.sizes.status == UNFORESEEN).any():
        keeper.release()
        return _clustered(source, layout, keeper)
    return found


def _clustered(source: Source, layout: Layout, keeper: Keeper) -> Clusters:
    totals = clusters.aggregate(cohort(source.patients, layout), layout)
    if layout.outcomes("categorical"):
        cells = keeper.keep(narrowed(totals, source.rows))
        layout = clusters.with_levels(cells, layout)
        totals = clusters.spread_levels(cells, layout)
    return match_totals(totals, layout, keeper, source.rows)


def match_totals(totals: DataFrame, layout: Layout, keeper: Keeper, most: int | None) -> Clusters:
    """`most` bounds the number of patterns, if a bound is known."""
    packing = layout.packing
    frame = without_keys(clusters.with_matches(with_keys(totals, packing), layout), packing)
    frame = with_keys(keeper.keep(narrowed(frame, most)), packing)
    subgroups = reduction.subgroups(frame, layout)
    sizes = reduction.sizes(frame, layout)
    patterns = int(sizes.patterns[sizes.status == Status.KEPT].sum())
    matched = int(sizes.patterns[sizes["round"] >= 0].sum())
    return Clusters(narrowed(frame, patterns), layout, subgroups, sizes, patterns, matched)
