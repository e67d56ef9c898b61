"""How a match and a merge end: from the clusters to a result, stored if there is an `output`."""

from __future__ import annotations

import math

from dem_spark.engine.abilities import engine_versions
from dem_spark.errors import TooFewPairsError
from dem_spark.files.watching import input_changed
from dem_spark.matching.stage import Clusters
from dem_spark.matching.tallies import CRUDE, Tallies
from dem_spark.pipeline.context import Run
from dem_spark.pipeline.provenance import Origin
from dem_spark.reading.source import Source
from dem_spark.result import Result
from dem_spark.result.computed import ComputedTables, Recluster
from dem_spark.result.folder import store
from dem_spark.result.manifest import Manifest, new_manifest
from dem_spark.result.record import Record
from dem_spark.stats.assembly import Figures, figures
from dem_spark.stats.follow_up import FollowUp
from dem_spark.study.layout import Status
from dem_spark.study.values import ARMS
from dem_spark.study.words import Notice, counted

_RECOMPUTES = Notice(
    "This session cannot cache, so the patients were scanned again for each table. Set `scratch` "
    "or `output` to a folder that it can write to."
)


def finish(
    run: Run, clusters: Clusters, origin: Origin, recluster: Recluster, source: Source | None = None
) -> Result:
    run.progress.stage("statistics")
    timed = _follow_ups(clusters)
    tallies = clusters.tallies()
    _check_totals(tallies, clusters)
    found = figures(tallies, timed, clusters.layout, origin.left_out, origin.outcome_values)
    if source:
        source.patients.watch.check()
    large = ComputedTables(clusters, source, recluster, run.keeper, run.holding)
    large.inputs = run.inputs
    manifest = _manifest(run, clusters, origin, found)
    if timed:
        manifest["rows"]["follow_up"] = sum(own.rows for own in timed.values())
    if clusters.described is not None:
        manifest["rows"]["described"] = int(tallies.described["rows"].sum())
    if clusters.sites is not None:
        sites = tallies.sites
        manifest["rows"]["sites"] = int(sites["rows"].sum())
        matched = sites.site[sites["round"] >= 0]
        manifest["sites"] = {"cohort": sites.site.nunique(), "matched": matched.nunique()}
    record = Record(manifest, found.tables, clusters.layout, large)
    pairs = found.tables["summary"].column("pairs")[0].as_py()
    if pairs < run.study.report.min_pairs:
        raise TooFewPairsError(
            f"Matching found {counted(pairs, 'pair')}, and `min_pairs` asks for "
            f"{run.study.report.min_pairs:,}. Nothing was written. Use fewer covariates, wider `bins` or "
            "`relax`; without `min_pairs`, diagnose shows which covariate costs the matches.",
            Result(record),
        )
    if run.destination:
        run.progress.stage("writing")
        store(record, run.destination)
    return Result(record)


def _follow_ups(clusters: Clusters) -> dict[str, FollowUp]:
    study, found = clusters.layout.study, {}
    for name, timeline in clusters.timelines().items():
        departures = timeline.departures()
        _check_total(f"the follow-up of '{name}'", departures.table.patients.sum(), clusters)
        found[name] = own = FollowUp(departures, name, study.analysis)
        if len(influence := own.influence()):
            own.add_cluster_terms(timeline.cluster_terms(influence))
            if study.analysis.site:
                own.add_site_terms(timeline.site_terms(influence, crude=False))
        if study.analysis.site and len(influence := own.influence(crude=True)):
            own.add_site_terms(timeline.site_terms(influence, crude=True), crude=True)
    return found


def _check_totals(tallies: Tallies, clusters: Clusters) -> None:
    if clusters.described is not None:
        _check_total("`describe`", tallies.described.patients.sum(), clusters)
    if clusters.sites is not None:
        patients = sum(tallies.sites[f"{CRUDE}_n_{arm}"].sum() for arm in ARMS)
        _check_total("`site`", patients, clusters)


def _check_total(what: str, patients: float, clusters: Clusters) -> None:
    cohort = clusters.sizes.n_patients[clusters.sizes.status == Status.KEPT].sum()
    if not math.isclose(patients, cohort, rel_tol=1e-12):  # a double counts only up to 9e15
        raise input_changed(f"{what} does not add up to the clusters")


def _manifest(run: Run, clusters: Clusters, origin: Origin, found: Figures) -> Manifest:
    warnings = [*origin.warnings, *[_RECOMPUTES] * run.keeper.recomputes]
    steps = found.tables["attrition"].column("rows_left").to_pylist()
    return new_manifest(
        clusters.layout,
        engine_versions(clusters.frame.sparkSession),
        **origin.facts,
        rows={
            "read": steps[0],
            "cohort": steps[-2],
            "matchable": steps[-1],
            "clusters": clusters.patterns,
        },
        warnings=[*warnings, *found.warnings],
        input_warnings=warnings,
        notices=[text for text in (*warnings, *found.warnings) if isinstance(text, Notice)],
        identifiers=found.identifiers,
    )
