"""How a match and a merge end: from the clusters to a result, stored if there is an `output`."""

from __future__ import annotations

from dem_spark.engine.abilities import engine_versions
from dem_spark.errors import TooFewPairsError
from dem_spark.matching.stage import Clusters
from dem_spark.pipeline.context import Run
from dem_spark.pipeline.provenance import Origin
from dem_spark.reading.source import Source
from dem_spark.result import Result
from dem_spark.result.computed import ComputedTables
from dem_spark.result.folder import store
from dem_spark.result.manifest import Manifest, new_manifest
from dem_spark.result.record import Record
from dem_spark.stats.assembly import Figures, figures
from dem_spark.study.words import Notice, counted

_RECOMPUTES = Notice(
    "This session cannot cache, so the patients were scanned again for each table. Set `scratch` "
    "or `output` to a folder that it can write to."
)


def finish(run: Run, clusters: Clusters, origin: Origin, source: Source | None = None) -> Result:
    run.progress.stage("statistics")
    found = figures(clusters.tallies(), clusters.layout, origin.left_out, origin.outcome_values)
    large = ComputedTables(clusters, run.keeper, source)
    large.inputs = run.inputs
    record = Record(_manifest(run, clusters, origin, found), found.tables, clusters.layout, large)
    pairs = found.tables["summary"].column("pairs")[0].as_py()
    if pairs < run.study.min_pairs:
        raise TooFewPairsError(
            f"Matching found {counted(pairs, 'pair')}, and `min_pairs` asks for "
            f"{run.study.min_pairs:,}. Nothing was written. Use fewer covariates, wider `bins` or "
            "`relax`; without `min_pairs`, diagnose shows which covariate costs the matches.",
            Result(record),
        )
    if run.destination:
        run.progress.stage("writing")
        store(record, run.destination)
    return Result(record)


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
        notices=[text for text in warnings if isinstance(text, Notice)],
        identifiers=found.identifiers,
    )
