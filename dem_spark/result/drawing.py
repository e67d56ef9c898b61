"""Draw one matching from a result's large tables, and keep the files that it reads."""

from __future__ import annotations

from dataclasses import replace

from pyspark.sql import DataFrame

from dem_spark.designs.catalog import design_of
from dem_spark.designs.pairs import Draw, Workspace
from dem_spark.engine.keeping import Keeper
from dem_spark.result.record import Record
from dem_spark.study.packing import Packing
from dem_spark.totals.clusters import ClusterTotals


def drawn(record: Record, patients: DataFrame, wanted: Draw) -> DataFrame:
    """`patients` is the table `weights`."""
    # The stored patterns have their keys, and not the words into which a run packed those.
    layout, large = replace(record.layout, packing=Packing()), record.large
    space = Workspace(
        clusters=lambda: ClusterTotals(layout).adopted(large.table("clusters")),
        patterns=record.manifest["rows"]["clusters"],
        steps=Keeper(large.scratch),
        kept=Keeper(large.scratch),
    )
    with large.at_work(), large.unchanged():
        try:
            pairs = design_of(layout).draw(patients, wanted, space)
        except BaseException:
            space.kept.release()
            raise
        finally:
            space.steps.release()
        return large.lend_with(pairs, space.kept.holding) if space.kept.holding else pairs
