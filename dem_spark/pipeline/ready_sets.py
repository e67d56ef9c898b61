"""Finds the ready-made sets of a case-control study, and warns where the clusters are not those.

The tallies say whether there is anything to look for, so a registry seldom pays for a query.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from dem_spark.checks import case_control
from dem_spark.checks.diagnostic import Count, Diagnostic
from dem_spark.reading.source import Source
from dem_spark.stats import matched_sets, set_signs
from dem_spark.stats.shapes import matched_sizes
from dem_spark.study.layout import Layout, kept_rows
from dem_spark.study.words import listing
from dem_spark.totals import set_shapes
from dem_spark.totals.matched import Matched
from dem_spark.totals.stage import Clusters
from dem_spark.totals.tallies import Tallies


class ReadySets(NamedTuple):
    ids: list[str]  # the covariates that name the sets, alone or with others
    warnings: list[Diagnostic]
    are_split: bool = False


def ready_sets(clusters: Clusters, tallies: Tallies) -> ReadySets:
    matched, layout = clusters.matched, clusters.matched.layout
    if not layout.analysis.case:
        return ReadySets([], [])
    ids = matched_sets.set_identifiers(tallies, layout)
    name = ids[0] if ids else matched_sets.possible_identifier(tallies, layout)
    if name is None:
        return ReadySets([], [])
    beside: list[str] = []
    is_split, is_designed = False, bool(ids)
    if not ids or len(layout.keys) > 1:
        values, patterns = set_shapes.of_values(matched, name), set_shapes.of_patterns(matched)
        designed = [shapes for shapes in (values, patterns) if set_signs.is_designed(shapes)]
        is_designed = is_designed or bool(designed)
        if not ids and any(map(matched_sets.hold_few_cases, designed)):
            ids = [name]
        beside = [k for k, key in layout.keys.items() if k != name and values[key].any()]
        is_split = bool(ids and designed) and set_signs.are_split(values, patterns)
    warnings = list(_merged(clusters, tallies, name)) if is_designed else []
    if is_split:
        warnings.append(case_control.SPLIT_SETS(name, columns=listing(beside)))
    if ids:
        warnings += _pooled(matched, tallies, ids if is_split else [*ids, *beside])
    return ReadySets(ids, warnings, is_split)


def _merged(clusters: Clusters, tallies: Tallies, name: str) -> Iterator[Diagnostic]:
    """Of the columns that would cut the clusters into whole sets, it names the finest."""
    sizes = matched_sizes(kept_rows(tallies.sizes))
    if 2 * sizes.sum(sizes.n["treated"] > 1) < set_signs.FEWEST_SETS:
        return
    cutting = {
        column: pieces.alike.sum()
        for column, pieces in set_shapes.of_pieces(clusters)
        if set_signs.are_whole_sets(pieces)
    }
    if cutting:
        yield case_control.MERGED_SETS(name, column=max(cutting, key=cutting.__getitem__))


def _pooled(matched: Matched, tallies: Tallies, names: list[str]) -> Iterator[Diagnostic]:
    """Those with no id do harm only if they are both cases and controls, and so match."""
    values, without_id = tallies.values, 0
    for row in values[values.level.isna() & values.number.isna()].itertuples():
        name = matched.layout.analysis.covariates[row.covariate]
        if name in names and row.matchable_treated:
            patients = int(row.n_treated + row.n_control)
            without_id += patients
            yield case_control.MISSING_SETS(name, patients=Count(patients, "patient"))
    outsized = set_signs.outsized_patients(matched_sizes(kept_rows(tallies.sizes)))
    # A registry's practices may hold few cases each as well, and one may be large.
    if outsized > without_id and set_signs.is_designed(set_shapes.of_patterns(matched)):
        yield case_control.OUTSIZED_SET(names[0], patients=Count(outsized, "patient"))


def binned_ids(source: Source, tallies: Tallies, layout: Layout) -> Iterator[Diagnostic]:
    """The clusters have lost a binned covariate's values, so the patients are asked."""
    for name in matched_sets.binned_like_identifiers(tallies, layout):
        values = set_shapes.of_raw_values(source.patients, layout.study, name)
        if _are_ids(values):
            yield case_control.BINNED_SETS(name)


def _are_ids(values: pd.DataFrame) -> bool:
    distinct = 0 if values.fractional.any() else int(values.alike.sum())
    return (
        matched_sets.could_be_ids(distinct, values.least.min() in (0, 1))
        and set_signs.is_designed(values)
        and matched_sets.hold_few_cases(values)
    )
