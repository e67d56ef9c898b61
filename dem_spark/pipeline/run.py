"""A match from top to bottom. It serves dem.match, the command and spark-submit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import SparkSession

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.keeping import Keeper
from dem_spark.engine.lending import Guard
from dem_spark.engine.session import expect_bytes
from dem_spark.errors import raise_problems
from dem_spark.matching.case_values import case_value_warnings
from dem_spark.matching.checks import blaming_where, check_scan
from dem_spark.matching.resolution import resolve
from dem_spark.matching.scan import Scan
from dem_spark.pipeline.context import running
from dem_spark.pipeline.finish import finish
from dem_spark.pipeline.provenance import origin_of_match
from dem_spark.reading.formats.frames import snapshot
from dem_spark.reading.formats.tables import CatalogTable
from dem_spark.reading.held import is_in_memory
from dem_spark.reading.listing import Listing, list_input
from dem_spark.reading.opening import FileInput, blaming_damage, open_source
from dem_spark.reading.source import Patients, Source
from dem_spark.result import Result
from dem_spark.result.folder import prepare_report
from dem_spark.study.dating import HoldsDatesError, with_dates
from dem_spark.study.definition import Study
from dem_spark.study.layout import Layout
from dem_spark.study.rules import contradictions
from dem_spark.totals.stage import Clusters, cluster_patients


def run_match(
    study: Study, patients: Any, spark: SparkSession | None, warnings: Sequence[Diagnostic] = ()
) -> Result:
    """`patients` is a DataFrame, a function that makes one on a session, or None."""
    if is_in_memory(patients) and not isinstance(patients, pd.DataFrame):
        patients = snapshot(patients)  # A stream can be read only once.
    # A study that starts again keeps to the files and the versions that it first found.
    listing = list_input(study.input.paths, study.input.input_version)
    if study.input.table:
        patients = CatalogTable(study.input.table, study.input.input_version)
    while True:
        try:
            return _match(study, listing, patients, spark, warnings)
        except HoldsDatesError as found:
            study = with_dates(study, found.column)
        raise_problems(list(contradictions(study)))


def _match(
    study: Study,
    listing: Listing,
    patients: Any,
    spark: SparkSession | None,
    warnings: Sequence[Diagnostic],
) -> Result:
    expect_bytes(sum(file.size for file in listing.files))
    with running(study, [file.location for file in listing.files]) as run:
        files = FileInput(listing, study)
        spark = run.start_engine(spark)

        run.progress.stage("reading")
        source = open_source(spark, files, patients, study)
        run.protect(source.files)
        if not run.destination:  # the clusters then outlast the call
            run.keeper.guard = Guard(spark, source.patients.watch)

        def reread(other: Study) -> Patients:
            return open_source(spark, FileInput(listing, other), patients, other).patients

        watch = source.patients.watch
        with watch.blamed(), blaming_damage(listing):
            # The inner watch keeps `where` from being blamed for a file that is gone.
            with blaming_where(source.patients, study, reread), watch.blamed():
                layout = resolve(source, study)
                run.progress.stage("clustering")
                if run.destination:
                    prepare_report()
                clusters = cluster_patients(source, layout, run.keeper)
            matched = clusters.matched
            scan = Scan(source, matched.layout, matched.sizes, clusters.competing, clusters.leaving)
            check_scan(scan, control_given=study.analysis.control is not None)
            of_cases = case_value_warnings(scan.source, study, scan.layout.analysis.treated)
            origin = origin_of_match(scan, [*warnings, *of_cases, *clusters.warnings])
            return finish(run, clusters, origin, partial(_reclustered, layout), source)


def _reclustered(layout: Layout, source: Source | None, keeper: Keeper) -> Clusters:
    assert source
    return cluster_patients(source, layout, keeper)
