"""The stage from top to bottom: from patients, or from stored totals, to `Clusters`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import pandas as pd
from pyspark.sql import DataFrame

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.designs.catalog import design_of
from dem_spark.engine.bridge import Encoding
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import narrowed, single_if_small, together
from dem_spark.files.location import Location
from dem_spark.matching.cohort import cohort
from dem_spark.matching.packing import packing_for, with_keys, without_keys
from dem_spark.reading.source import Source
from dem_spark.reading.stacking import union
from dem_spark.study.layout import UNFORESEEN, Layout, kept_rows
from dem_spark.totals import reduction, scanning
from dem_spark.totals.base import LinkedTotals, Scanned, Stored
from dem_spark.totals.clusters import ClusterTotals
from dem_spark.totals.described import DescribedTotals
from dem_spark.totals.follow_up import FollowUpTotals
from dem_spark.totals.level_shapes import level_shapes
from dem_spark.totals.matched import Matched
from dem_spark.totals.profiling import profiled
from dem_spark.totals.risk_sets.census import census
from dem_spark.totals.risk_sets.histories import Histories
from dem_spark.totals.risk_sets.spans import SpanTotals
from dem_spark.totals.sites import SiteTotals
from dem_spark.totals.spellings import with_one_site_spelling, with_one_spelling
from dem_spark.totals.tallies import Tallies
from dem_spark.totals.timeline import Timeline
from dem_spark.totals.tolerance.weighing import weighed

if TYPE_CHECKING:
    from dem_spark.outcomes.base import Outcome


@dataclass(frozen=True)
class Clusters:
    """The matched patterns, and the additive tables beside them."""

    matched: Matched
    beside: list[LinkedTotals]
    competing: Mapping[str, Mapping[str, int]] = field(default_factory=dict)  # see `Scanned`
    warnings: list[Diagnostic] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """The names of the large tables that the study has, apart from `weights`."""
        return list(dict.fromkeys([ClusterTotals.name, *(table.name for table in self.beside)]))

    def published(self, name: str) -> DataFrame:
        if name == ClusterTotals.name:
            frame = self.matched.frame
            frame = self._spans.with_pairs(frame) if self._spans else frame
            return ClusterTotals(self.matched.layout).published(frame)
        return union([table.published() for table in self.beside if table.name == name])

    def files(self, name: str) -> list[Location]:
        """Those that already hold the table as it is stored. Most tables have none."""
        return [file for table in self.beside if table.name == name for file in table.files]

    def tallies(self) -> Tallies:
        def tally(kind: type[LinkedTotals]) -> pd.DataFrame:
            return next((t.tally for t in self.beside if isinstance(t, kind)), pd.DataFrame())

        tallies = reduction.tally(self.matched)
        tallies = replace(tallies, described=tally(DescribedTotals), sites=tally(SiteTotals))
        if self.matched.design.pools_overlap:
            described = next((t for t in self.beside if isinstance(t, DescribedTotals)), None)
            return replace(tallies, weighed=weighed(self.matched, described))
        return replace(tallies, census=census(self._spans, tallies)) if self._spans else tallies

    @property
    def _spans(self) -> SpanTotals | None:
        return next((table for table in self.beside if isinstance(table, SpanTotals)), None)

    def histories(self, outcome: Outcome, crude: bool) -> Histories:
        assert self._spans
        return Histories(self._spans.matchings, self._spans.patterns, outcome, crude)

    def level_shapes(self, outcome: Outcome) -> pd.DataFrame:
        return level_shapes(self.matched, outcome.indicators)

    def timeline(self, outcome: str) -> Timeline:
        follow_ups = (table for table in self.beside if isinstance(table, FollowUpTotals))
        return next(table.timeline for table in follow_ups if table.outcome.name == outcome)

    def leaving(self, outcome: str) -> pd.DataFrame:
        if self._spans:
            return self._spans.leaving(outcome)
        return self.timeline(outcome).events.table


def _tables_beside(matched: Matched) -> list[LinkedTotals]:
    layout = matched.layout
    tables: list[LinkedTotals] = [SpanTotals(matched)]
    if not layout.analysis.treated_on:
        tables = [FollowUpTotals(matched, o) for o in layout.outcomes if o.has_curves]
    if layout.analysis.site:
        tables.append(SiteTotals(matched))
    if layout.described:
        tables.append(DescribedTotals(matched))
    return tables


def cluster_patients(source: Source, layout: Layout, keeper: Keeper) -> Clusters:
    ClusterTotals(layout).check_names()
    clusters = _scanned(source, replace(layout, packing=packing_for(source, layout)), keeper)
    if (clusters.matched.sizes.status == UNFORESEEN).any():
        keeper.release()
        return _scanned(source, layout, keeper)
    return clusters


def _scanned(source: Source, layout: Layout, keeper: Keeper) -> Clusters:
    rows = scanning.contributions(cohort(source.patients, layout), layout)
    warnings: list[Diagnostic] = []
    if layout.analysis.describe:  # What to total depends on the values, so the rows are kept.
        rows = keeper.keep(_in_order(rows, layout, source), Encoding.QUICK)
        rows = single_if_small(rows, source.rows)
        layout, warnings = profiled(rows, source, layout)
    patterns = cells = scanning.aggregate(rows, layout)
    scanned = Scanned(rows, cells, cells, {})
    if scanning.further_keys(layout):
        cells = narrowed(cells, source.rows)
        joined_later = layout.analysis.site or any(o.has_curves for o in layout.outcomes)
        joined_later = joined_later and not layout.span_keys  # Spans are added up anew.
        cells = keeper.keep(_in_order(cells, layout, source) if joined_later else cells)
        layout = scanning.with_levels(cells, layout)
        competing = scanning.competing_values(cells, source.patients, layout)
        scanned = Scanned(rows, cells, scanning.with_totals(cells, layout), competing)
        patterns = ClusterTotals(layout).rolled_up(scanned.totals, *scanning.signs(layout))
    matched = _matched(patterns, layout, keeper, source.rows)
    beside = _tables_beside(matched)
    for table in beside:
        table.take_scan(scanned, keeper)
    return Clusters(matched, beside, scanned.competing, warnings)


def _in_order(frame: DataFrame, layout: Layout, source: Source) -> DataFrame:
    words = layout.packing.words
    return together(frame, words[0], source.rows) if words else frame


def cluster_results(parts: Sequence[Stored], layout: Layout, keeper: Keeper) -> Clusters:
    rows, totals = sum(part.rows for part in parts), ClusterTotals(layout)
    stacked = with_one_spelling(single_if_small(totals.stacked(parts), rows), layout)
    matched = _matched(totals.rolled_up(stacked), layout, keeper, rows)
    parts, beside = with_one_site_spelling(parts, layout), _tables_beside(matched)
    for table in beside:
        table.take_results(parts, stacked, keeper)
    return Clusters(matched, beside)


def _matched(totals: DataFrame, layout: Layout, keeper: Keeper, most: int | None) -> Matched:
    """`most` bounds the number of patterns, if a bound is known."""
    packing = layout.packing
    frame = design_of(layout).with_matches(with_keys(totals, packing), keeper)
    frame = without_keys(frame, packing)
    frame = with_keys(keeper.keep(narrowed(frame, most)), packing)
    subgroups = reduction.subgroups(frame, layout)
    sizes = reduction.sizes(frame, layout)
    patterns = int(kept_rows(sizes).patterns.sum())
    matched = int(sizes.patterns[sizes["round"] >= 0].sum())
    return Matched(narrowed(frame, patterns), layout, subgroups, sizes, patterns, matched)
