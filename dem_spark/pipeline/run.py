"""The one pipeline behind dem.match, the command and spark-submit."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from pyspark.sql import SparkSession

from dem_spark.engine.abilities import engine_failures, engine_versions
from dem_spark.engine.bridge import check_shared
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.partitions import narrowed, single_if_small
from dem_spark.engine.session import get_session
from dem_spark.errors import TooFewPairsError
from dem_spark.files.location import Location
from dem_spark.matching import clusters as stages
from dem_spark.matching import naming, reduction
from dem_spark.matching.binding import bind, resolve
from dem_spark.matching.checks import check_scan, id_counts
from dem_spark.matching.cohort import cohort
from dem_spark.pipeline.progress import Progress
from dem_spark.pipeline.provenance import source_record
from dem_spark.reading.listing import list_input
from dem_spark.reading.opening import FileInput, open_frame, open_table
from dem_spark.reading.source import Source
from dem_spark.result import Result
from dem_spark.result.computed import ComputedTables
from dem_spark.result.destination import Destination
from dem_spark.result.manifest import new_manifest
from dem_spark.stats.assembly import figures
from dem_spark.stats.attrition import Removed, removed
from dem_spark.study.definition import Study
from dem_spark.study.words import counted


@dataclass
class Run:
    """What a match and a merge both need while they run."""

    spark: SparkSession
    study: Study
    progress: Progress
    keeper: Keeper
    destination: Destination | None


@contextlib.contextmanager
def running(
    study: Study,
    spark: SparkSession | None,
    inputs: list[Location],
    prepare: Callable[[], Any] = lambda: None,
    input_bytes: int | None = None,
) -> Iterator[tuple[Run, Any]]:
    """Check all that needs no engine, then start one. A failed run leaves nothing behind."""
    with contextlib.ExitStack() as stack:
        progress = stack.enter_context(Progress(study.quiet))
        destination = None
        if study.output:
            folder = Location.of(study.output)
            destination = stack.enter_context(Destination(folder, study.overwrite, inputs))
        prepared = prepare()
        stack.enter_context(engine_failures())
        spark = get_session(study, spark, input_bytes)
        scratch = Location.of(study.scratch) if study.scratch else None
        if destination:
            check_shared(spark, destination.staging)
        keeper = Keeper(scratch or (destination.staging if destination else None))
        try:
            yield Run(spark, study, progress, keeper, destination), prepared
        except TooFewPairsError:
            raise  # its result still reads the cluster table
        except BaseException:
            keeper.release()
            raise


def run_match(
    study: Study, patients: Any, spark: SparkSession | None, input_bytes: int | None = None
) -> Result:
    """`patients` is a DataFrame, a function that makes one on a session, or None."""
    listing = list_input(study.input)
    inputs = [file.location for file in listing.files]
    input_bytes = sum(file.size for file in listing.files) or input_bytes
    with running(study, spark, inputs, lambda: FileInput(listing, study), input_bytes) as (
        run,
        files,
    ):
        run.progress.stage("reading")
        if study.input:
            source = files.open(run.spark)
        elif study.table:
            source = open_table(run.spark, study)
        else:
            frame = patients(run.spark) if callable(patients) else patients
            source = open_frame(run.spark, frame, study)
        if run.destination:
            run.destination.protect(source.files)
        return _match(run, source)


def _match(run: Run, source: Source) -> Result:
    frame = single_if_small(source.frame, source.rows)
    patients = bind(frame, run.study, foreign=not run.study.input)
    layout = resolve(patients, run.study, source.spell, tuple(source.spellings))
    study = layout.study
    naming.check_names(layout)
    run.progress.stage("clustering")
    clusters = stages.aggregate(cohort(patients, layout), layout)
    if layout.outcomes("categorical"):
        cells = run.keeper.keep(narrowed(clusters, source.rows))
        layout = stages.with_levels(cells, layout)
        clusters = stages.spread_levels(cells, layout)
    clusters = run.keeper.keep(narrowed(stages.with_matches(clusters, layout), source.rows))
    subgroups = reduction.subgroups(clusters, layout)
    sizes = reduction.sizes(clusters, layout)
    check_scan(sizes, patients, source, study, control_given=run.study.control is not None)
    ids = id_counts(patients, study) if study.id else {}
    left_out = removed(sizes, study)
    large = ComputedTables(clusters, layout, sizes, run.keeper, source, patients)
    facts = {
        "inputs": source.inputs,
        "sources": [source_record(study, source.inputs, sizes, left_out)],
        "ids": ids,
    }
    warnings = [*source.warnings, *_id_warnings(ids, study)]
    return finish(run, large, subgroups, left_out, warnings, facts)


def finish(
    run: Run,
    large: ComputedTables,
    subgroups: dict[tuple[str | None, ...], str],
    left_out: Removed,
    warnings: list[str],
    facts: dict[str, Any],
) -> Result:
    """From the cluster table to a result, stored if the study has an `output`."""
    run.progress.stage("statistics")
    layout = large.layout
    found = figures(reduction.tally(large.kept, layout, subgroups, large.sizes), layout, left_out)
    if run.keeper.recomputes:
        warnings = [*warnings, _RECOMPUTES]
    steps = found.tables["attrition"].column("rows_left").to_pylist()
    pairs = found.tables["summary"].column("pairs")[0].as_py()
    manifest = new_manifest(
        layout,
        engine_versions(run.spark),
        **facts,
        rows={
            "read": steps[0],
            "cohort": steps[-2],
            "matchable": steps[-1],
            "clusters": large.patterns,
        },
        warnings=[*warnings, *found.warnings],
        input_warnings=warnings,
        identifiers=found.identifiers,
    )
    result = Result(manifest, found.tables, layout, large)
    if pairs < run.study.min_pairs:
        raise TooFewPairsError(
            f"Matching found {counted(pairs, 'pair')}, and `min_pairs` asks for "
            f"{run.study.min_pairs:,}. Nothing was written. Use fewer covariates, wider `bins` or "
            "`relax`; without `min_pairs`, diagnose shows which covariate costs the matches.",
            result,
        )
    if run.destination:
        run.progress.stage("writing")
        result._store(run.destination)
    return result


_RECOMPUTES = (
    "This session cannot cache, so the patients were scanned again for each table. Set `scratch` "
    "or `output` to a folder that it can write to."
)


def _id_warnings(ids: dict[str, int], study: Study) -> list[str]:
    found = []
    if ids.get("repeated"):
        found.append(
            f"The `id` column '{study.id}' has {counted(ids['repeated'], 'repeated id')}, in "
            f"{counted(ids['repeated_rows'], 'row')}. Each row counts as a patient, so intervals "
            "are too narrow if they are the same people. Keep one row for each patient."
        )
    if ids.get("missing"):
        found.append(f"The `id` column '{study.id}' is empty in {counted(ids['missing'], 'row')}.")
    return found
