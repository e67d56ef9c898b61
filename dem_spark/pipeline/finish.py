"""How a match and a merge end: from the clusters to a result, stored if there is an `output`."""

from __future__ import annotations

import math
import shlex
from dataclasses import replace

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import distinct
from dem_spark.engine.abilities import engine_versions
from dem_spark.errors import DemError, TooFewPairsError
from dem_spark.files.watching import input_changed
from dem_spark.pipeline.case_control import reviewed, with_references, without_set_ids
from dem_spark.pipeline.context import Run
from dem_spark.pipeline.exclusions import exclusions
from dem_spark.pipeline.provenance import Origin
from dem_spark.pipeline.ready_sets import binned_ids, ready_sets
from dem_spark.reading.source import Source
from dem_spark.result import Result
from dem_spark.result.computed import ComputedTables, Recluster
from dem_spark.result.destination import Destination
from dem_spark.result.folder import commit, stage, store
from dem_spark.result.manifest import Manifest, new_manifest
from dem_spark.result.publishing.table_set import TableSet
from dem_spark.result.record import Record
from dem_spark.stats.assembly import Assembled, assemble
from dem_spark.study.layout import kept_rows
from dem_spark.study.rules import remedies
from dem_spark.study.words import counted
from dem_spark.totals.stage import Clusters


def finish(
    run: Run, clusters: Clusters, origin: Origin, recluster: Recluster, source: Source | None = None
) -> Result:
    run.progress.stage("statistics")
    clusters = with_references(clusters, origin)
    layout = clusters.matched.layout
    _check_totals(clusters)
    tallies = clusters.tallies()
    sets = ready_sets(clusters, tallies)
    if source:
        origin = replace(origin, warnings=[*origin.warnings, *binned_ids(source, tallies, layout)])
    tallies = without_set_ids(tallies, layout, sets.ids)
    estimators = {outcome.name: outcome.estimator(clusters) for outcome in layout.outcomes}
    excluded = exclusions(origin.facts["sources"])
    assembled = assemble(tallies, estimators, layout, origin.left_out, excluded, origin.values_of)
    assembled, origin = reviewed(assembled, origin, tallies, layout, sets)
    if source:
        source.patients.watch.check()
    large = ComputedTables(clusters, source, recluster, run.keeper, run.holding)
    large.inputs = run.inputs
    manifest = _manifest(run, clusters, origin, assembled)
    if layout.analysis.site:
        sites = tallies.sites
        matched = sites.site[sites["round"] >= 0].nunique()
        matched = tallies.census.matched_sites if tallies.census else matched
        manifest["sites"] = {"cohort": sites.site.nunique(), "matched": matched}
    record = Record(manifest, assembled.tables, layout, large)
    pairs, least = assembled.tables["summary"]["pairs"][0].as_py(), run.study.report.min_pairs
    if pairs < least:
        raise TooFewPairsError(
            f"Matching found {counted(pairs, 'pair')}, and `min_pairs` asks for {least:,}. Nothing "
            f"was written. Use fewer covariates, {remedies(layout.analysis)}; without "
            "`min_pairs`, diagnose shows which covariate costs the matches.",
            Result(record),
        )
    _write(run, record)
    return Result(record)


def _write(run: Run, record: Record) -> None:
    if run.destination or run.table_set:
        run.progress.stage("writing")
    if run.destination and run.table_set:
        _store_and_publish(record, run.destination, run.table_set)
    elif run.destination:
        store(record, run.destination)
    elif run.table_set:
        run.table_set.write(record, record.large, None)


def _store_and_publish(record: Record, destination: Destination, table_set: TableSet) -> None:
    """The folder is put in place last, so that the same command can follow a killed one.

    It is also put there if the catalog fails, so that the scan is not lost.
    """
    manifest = stage(record, destination)
    try:
        staged = record.large.staged_at(destination.staging, manifest)
        table_set.write(record, staged, destination.folder)
    except DemError as error:
        commit(record, destination, manifest)
        retry = f"dem-spark publish {shlex.quote(str(destination.folder))} --to PREFIX"
        error.args = (f"{error} The result itself is stored. To try again, type: {retry}",)
        raise
    commit(record, destination, manifest)


def _check_totals(clusters: Clusters) -> None:
    cohort = kept_rows(clusters.matched.sizes).n_patients.sum()
    for table in clusters.beside:
        if not math.isclose(table.patients, cohort, rel_tol=1e-12):  # A double counts up to 9e15.
            raise input_changed(f"the table `{table.name}` does not add up to the clusters")


def _manifest(run: Run, clusters: Clusters, origin: Origin, assembled: Assembled) -> Manifest:
    of_input = (
        [*origin.warnings, catalog.RECOMPUTED()] if run.keeper.recomputes else origin.warnings
    )
    steps = assembled.tables["attrition"].column("rows_left").to_pylist()
    rows = {"read": steps[0], "cohort": steps[-2], "matchable": steps[-1]}
    rows["clusters"] = clusters.matched.patterns
    for table in clusters.beside:
        rows[table.name] = rows.get(table.name, 0) + int(table.tally["rows"].sum())
    return new_manifest(
        clusters.matched.layout,
        engine_versions(clusters.matched.frame.sparkSession),
        distinct([*(replace(warning, of_input=True) for warning in of_input), *assembled.warnings]),
        **origin.facts,
        rows=rows,
        identifiers=assembled.identifiers,
    )
