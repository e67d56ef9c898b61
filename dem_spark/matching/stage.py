"""The stage from top to bottom: from patients, or from stored totals, to `Clusters`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pandas as pd
from pyspark.sql import DataFrame

from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import narrowed, together
from dem_spark.matching import adding, clusters, follow_up, naming, reduction
from dem_spark.matching.cohort import cohort
from dem_spark.matching.packing import packing_for, with_keys, without_keys
from dem_spark.matching.tallies import Tallies
from dem_spark.matching.timeline import Timeline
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
    follow_ups: dict[str, DataFrame] = field(default_factory=dict)  # see follow_up.py
    competing: dict[str, dict[str, int]] = field(default_factory=dict)  # patients, by value

    def tallies(self) -> Tallies:
        return reduction.tally(self.frame, self.layout, self.subgroups, self.sizes)

    def timelines(self) -> dict[str, Timeline]:
        """One for each time outcome, by its name."""
        return {
            name: Timeline(
                name, cells, self.frame, self.layout, list(self.subgroups), self.patterns
            )
            for name, cells in self.follow_ups.items()
        }


def cluster_patients(source: Source, layout: Layout, keeper: Keeper) -> Clusters:
    naming.check_names(layout)
    found = _clustered(source, replace(layout, packing=packing_for(source, layout)), keeper)
    if (found.sizes.status == UNFORESEEN).any():
        keeper.release()
        return _clustered(source, layout, keeper)
    return found


def _clustered(source: Source, layout: Layout, keeper: Keeper) -> Clusters:
    totals = clusters.aggregate(cohort(source.patients, layout), layout)
    if not layout.outcomes("categorical", "time"):
        return match_totals(totals, layout, keeper, source.rows)
    cells = narrowed(totals, source.rows)
    if layout.outcomes("time") and layout.packing.words:
        cells = together(cells, layout.packing.words[0], source.rows)
    cells = keeper.keep(cells)
    if layout.outcomes("categorical"):
        layout = clusters.with_levels(cells, layout)
    competing = follow_up.competing_values(cells, source.patients, layout)
    return replace(
        match_totals(clusters.spread_levels(cells, layout), layout, keeper, source.rows),
        follow_ups=follow_up.from_cells(cells, layout, competing, keeper),
        competing=competing,
    )


def cluster_results(parts: Sequence[adding.Stored], layout: Layout, keeper: Keeper) -> Clusters:
    rows = sum(part.rows for part in parts)
    stacked = adding.stacked_totals(parts, layout, rows)
    found = match_totals(clusters.add_up(stacked, layout), layout, keeper, rows)
    tables = [part.follow_up for part in parts if part.follow_up]
    return replace(found, follow_ups=follow_up.from_stored(tables, stacked, layout, keeper))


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
