"""The stage from top to bottom: from patients, or from stored totals, to `Clusters`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd
from pyspark.sql import DataFrame

from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import narrowed, single_if_small, slices, together
from dem_spark.matching import adding, clusters, described, follow_up, naming, reduction, sites
from dem_spark.matching.cohort import cohort
from dem_spark.matching.linking import link, relinked
from dem_spark.matching.packing import packing_for, with_keys, without_keys
from dem_spark.matching.tallies import Tallies
from dem_spark.matching.timeline import Timeline
from dem_spark.reading.source import Source
from dem_spark.reading.stacking import union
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
    sites: DataFrame | None = None  # see sites.py
    described: DataFrame | None = None  # see described.py
    warnings: list[str] = field(default_factory=list)

    def tallies(self) -> Tallies:
        found = reduction.tally(self.frame, self.layout, self.subgroups, self.sizes)
        own = self.frame, self.patterns, self.layout
        if self.described is not None:
            found = replace(found, described=described.tally(self.described, *own))
        if self.sites is not None:
            kept = self.sizes[self.sizes.status == Status.KEPT]
            found = replace(found, sites=sites.tally(self.sites, *own, list(self.subgroups), kept))
        return found

    def published(self) -> dict[str, Callable[[], DataFrame]]:
        """How to make each large table that the study has, apart from `weights`."""
        own = self.frame, self.patterns, self.layout
        found = {"clusters": partial(naming.publish, self.frame, self.layout)}
        if self.follow_ups:
            found["follow_up"] = partial(follow_up.publish, self.follow_ups, *own)
        if self.sites is not None:
            found["sites"] = partial(sites.publish, self.sites, *own)
        if self.described is not None:
            found["described"] = partial(described.publish, self.described, *own)
        return dict(found)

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
    rows = clusters.contributions(cohort(source.patients, layout), layout)
    if not layout.analysis.describe:
        return _from_rows(rows, source, layout, keeper)
    rows = single_if_small(keeper.keep(_in_order(rows, layout, source)), source.rows)
    layout, warnings = described.profiled(rows, source.patients, layout)
    found = _from_rows(rows, source, layout, keeper)
    most = 2 * found.patterns
    parts = slices(rows, layout.grouping, most * len(layout.described_totals))
    totals = [keeper.keep(narrowed(described.aggregate(part, layout), most)) for part in parts]
    return replace(found, described=union(totals), warnings=warnings)


def _from_rows(rows: DataFrame, source: Source, layout: Layout, keeper: Keeper) -> Clusters:
    totals, site = clusters.aggregate(rows, layout), layout.analysis.site
    if not (site or layout.outcomes("categorical", "time")):
        return match_totals(totals, layout, keeper, source.rows)
    cells = narrowed(totals, source.rows)
    cells = keeper.keep(
        _in_order(cells, layout, source) if site or layout.outcomes("time") else cells
    )
    if layout.outcomes("categorical"):
        layout = clusters.with_levels(cells, layout)
    competing = follow_up.competing_values(cells, source.patients, layout)
    spread = clusters.spread_levels(cells, layout)
    return replace(
        match_totals(clusters.add_up(spread, layout), layout, keeper, source.rows),
        follow_ups=follow_up.from_cells(cells, layout, competing, keeper),
        competing=competing,
        sites=sites.from_cells(spread, layout, keeper) if site else None,
    )


def _in_order(frame: DataFrame, layout: Layout, source: Source) -> DataFrame:
    words = layout.packing.words
    return together(frame, words[0], source.rows) if words else frame


def cluster_results(parts: Sequence[adding.Stored], layout: Layout, keeper: Keeper) -> Clusters:
    rows = sum(part.rows for part in parts)
    stacked = adding.stacked_totals(parts, layout, rows)
    found = match_totals(clusters.add_up(stacked, layout), layout, keeper, rows)
    parts = adding.with_one_site_spelling(parts, layout)
    if layout.analysis.site:
        cells = relinked([adding.site_totals(part, layout) for part in parts], stacked, layout)
        found = replace(found, sites=keeper.keep(sites.added(cells, layout)))
    if layout.described:
        cells = relinked([adding.described_totals(p, layout) for p in parts], stacked, layout)
        some = slices(cells, list(link(layout)), 2 * found.patterns * len(layout.described_totals))
        totals = [keeper.keep(described.added(own, layout)) for own in some]
        found = replace(found, described=union(totals))
    tables = [part.tables["follow_up"] for part in parts if "follow_up" in part.tables]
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
