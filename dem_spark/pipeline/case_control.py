"""What a case-control study settles once its clusters are known: the references and the sets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dem_spark.checks import case_control, catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.errors import DemError
from dem_spark.outcomes.base import Outcome
from dem_spark.pipeline.provenance import Origin
from dem_spark.pipeline.ready_sets import ReadySets
from dem_spark.reading.cleaning.vocabulary import MISSING, alike
from dem_spark.reading.names import Names
from dem_spark.stats.assembly import Assembled
from dem_spark.stats.imbalance import imbalance_warnings
from dem_spark.stats.matched_sets import cohort_warnings
from dem_spark.study.layout import Layout
from dem_spark.study.words import fold, listing, suggest
from dem_spark.totals.stage import Clusters
from dem_spark.totals.tallies import Tallies

_NAMED_AT_MOST = 10
# These doubts about a covariate's values do not apply to the id of a set.
_NOT_OF_SETS = {
    check.code
    for check in (
        catalog.IDENTIFIER,
        catalog.TOO_MANY_LEVELS,
        catalog.LOOKS_CONTINUOUS,
    )
}
# Where sets are split, the cure is to drop a column, and not the bins that these advise.
_TO_COARSEN = {catalog.NO_MATCH.code, catalog.FEW_MATCHES.code, catalog.LOOKS_CONTINUOUS.code}
# One person may serve in several sets, and be a case in a later one.
_ACROSS_SETS = {catalog.REPEATED_IDS.code, catalog.IDS_IN_BOTH_GROUPS.code}


def with_references(clusters: Clusters, origin: Origin) -> Clusters:
    """Each categorical exposure gets the level that the others are held against."""
    layout = clusters.matched.layout
    if not layout.analysis.case:
        return clusters
    names, given = Names(origin.facts, layout.study, {}), layout.analysis.reference
    exposures = tuple(
        one.with_reference(_reference(one, given.get(one.name), names, origin.facts))
        for one in layout.outcomes
    )
    layout = replace(layout, study=layout.study.changed(outcomes=exposures))
    return replace(clusters, matched=replace(clusters.matched, layout=layout))


def _reference(
    exposure: Outcome, wanted: str | None, names: Names, facts: Mapping[str, Any]
) -> str | None:
    """A level may be named as the data spell it, by its code in a file, or by its label."""
    name = exposure.name
    levels = sorted(exposure.levels, key=lambda level: names.rank(name, level))
    if wanted is None or not levels:
        return next(iter(levels), None)
    books = facts["value_labels"].get(name, ())
    coded = {alike(book["labels"].get(alike(wanted), wanted)) for book in books}
    for fitting in (
        [level for level in levels if level == wanted],
        [level for level in levels if alike(level) == alike(wanted)],
        [level for level in levels if alike(level) in coded],
        [level for level in levels if alike(names.value(name, level)) == alike(wanted)],
    ):
        if len(fitting) == 1:
            return fitting[0]
    known = levels if len(levels) <= _NAMED_AT_MOST else []
    raise DemError(
        f"`reference` names '{wanted}', which is not one of the levels of '{name}' among the cases "
        f"and controls.{suggest(wanted, known)} Name one of its levels"
        + (f": {listing(known, _NAMED_AT_MOST)}." if known else ".")
    )


def without_set_ids(tallies: Tallies, layout: Layout, sets: list[str]) -> Tallies:
    """Of the texts that name the sets, only the odd ones stay."""
    values = tallies.values
    for position in map(layout.analysis.covariates.index, sets):
        ids = values.level[values.covariate == position].dropna().map(fold)
        is_odd = ids.isin(["", *MISSING]) | ids.duplicated(keep=False)
        values = values.drop(ids.index[~is_odd])
    return replace(tallies, values=values)


def reviewed(
    assembled: Assembled, origin: Origin, tallies: Tallies, layout: Layout, ready: ReadySets
) -> tuple[Assembled, Origin]:
    """With what follows from matched sets, and with the warnings in the study's own words."""
    if not layout.analysis.case:
        warnings = [*cohort_warnings(tallies, layout), *assembled.warnings]
        return assembled._replace(warnings=warnings), origin

    sets = ready.ids

    def applying(warnings: list[Diagnostic]) -> list[Diagnostic]:
        unfounded = _ACROSS_SETS if sets else {case_control.REPEATED_IN_A_SET.code}
        unfounded = unfounded | (_TO_COARSEN if ready.are_split else set())
        return [
            case_control.of_cases_and_controls(warning)
            for warning in warnings
            if (warning.of_input or warning.code not in unfounded)
            and not (warning.subject in sets and warning.code in _NOT_OF_SETS)
        ]

    tables = dict(assembled.tables)
    for name in ("balance", "levels", "representation"):
        is_of_sets = pc.is_in(tables[name]["covariate"], pa.array(sets, pa.string()))
        tables[name] = tables[name].filter(pc.invert(is_of_sets))
    warnings = [*ready.warnings, *applying(assembled.warnings)]
    if sets:
        warnings = [warning for warning in warnings if warning.code != catalog.IMBALANCE.code]
        rows = tables["balance"].to_pylist() + tables["levels"].to_pylist()
        warnings += imbalance_warnings(rows, layout.analysis, has_sets=True)
    if origin.facts.get("clusters_across_sources"):
        warnings += map(case_control.SETS_ACROSS_SOURCES, sets)
    identifiers = [name for name in assembled.identifiers if name not in sets]
    facts = origin.facts | {"set_ids": sets}
    return (
        Assembled(tables, warnings, identifiers),
        replace(origin, facts=facts, warnings=applying(origin.warnings)),
    )
