"""A merge from top to bottom: add up the results' cluster totals, and match again."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from pyspark.sql import SparkSession

from dem_spark.engine.keeping import Keeper
from dem_spark.errors import raise_problems
from dem_spark.pipeline.agreement import differences, merged_layout
from dem_spark.pipeline.context import running
from dem_spark.pipeline.finish import finish
from dem_spark.pipeline.provenance import cut_from_one_input, origin_of_merge, share_clusters
from dem_spark.reading.source import Source
from dem_spark.result import Result, migrations
from dem_spark.result.manifest import LARGE_TABLES
from dem_spark.result.record import Record
from dem_spark.settings.case_control import reference_problems
from dem_spark.study.rules import estimand_problems
from dem_spark.totals.base import Stored
from dem_spark.totals.clusters import ClusterTotals
from dem_spark.totals.stage import Clusters, cluster_results


def run_merge(
    results: dict[str, Record], overrides: dict[str, Any], spark: SparkSession | None
) -> Result:
    """`results` are by name, for messages."""
    parts = list(results.values())
    raise_problems(list(differences(results, overrides)))
    origin = origin_of_merge(results)
    layout = merged_layout(results, overrides)
    raise_problems([*estimand_problems(layout.analysis), *reference_problems(layout.analysis)])
    with running(layout.study, [part.large.folder for part in parts if part.large.folder]) as run:
        spark = run.start_engine(spark)

        run.progress.stage("clustering")
        with _read(parts, spark) as tables:
            clusters = cluster_results(tables, layout, run.keeper)
            alike = ([tables[i] for i in numbers] for numbers in cut_from_one_input(parts))
            may_share_patients = any(
                ClusterTotals(layout).have_common_patterns(some) for some in alike
            )

        def recluster(source: Source | None, keeper: Keeper) -> Clusters:
            with _read(parts, spark) as tables:
                return cluster_results(tables, layout, keeper)

        origin.facts["clusters_across_sources"] = share_clusters(parts, clusters.matched)
        origin.facts["may_share_patients"] |= may_share_patients
        return finish(run, clusters, origin, recluster)


@contextlib.contextmanager
def _read(parts: list[Record], spark: SparkSession) -> Iterator[list[Stored]]:
    tables = [_stored(part, spark) for part in parts]
    with contextlib.ExitStack() as reading:
        for part in parts:
            reading.enter_context(part.large.unchanged())
        yield tables


def _stored(part: Record, spark: SparkSession) -> Stored:
    large = part.large.on(spark)
    names = (name for name in LARGE_TABLES if name != "weights" and large.has(name))
    tables = {name: large.table(name) for name in names}
    tables["clusters"] = migrations.addable(tables["clusters"], part.layout)
    return Stored(tables, part.manifest["rows"]["clusters"], part.layout)
