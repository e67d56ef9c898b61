"""Step 3 of the paper: weight each cluster, and hand the weights to the patients."""

from __future__ import annotations

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.matching import patterns
from dem_spark.matching.cohort import cohort
from dem_spark.reading.source import Patients
from dem_spark.study.definition import ARMS
from dem_spark.study.layout import Layout, Status

# A broadcast passes through the driver, so only a table of bounded size is sent that way.
_BROADCAST_VALUES = 10_000_000

ADDED = ("dem_cluster", "dem_arm", "dem_weight", "dem_status", "dem_round", "dem_match")


def match_label() -> str:
    """The label of the pool that a pattern matched in: its own label, in round 0."""
    encoded = "CASE WHEN round = 0 THEN pool ELSE concat(chr(92), 'R', round, '|', pool) END"
    return f"CASE WHEN round IS NOT NULL THEN {patterns.label(encoded)} END"


def weighted_rows(patients: Patients, layout: Layout, stored: DataFrame, matched: int) -> DataFrame:
    """Every input row with our columns. `stored` is the cluster table, as `adopt` names it."""
    relaxed = ["dem_round", "dem_match"] if layout.study.relax else []
    partners = stored.where("dem_weight_treated > 0").selectExpr(
        f"{patterns.pattern(layout)} AS pattern",
        "dem_cluster AS known",
        *(f"dem_weight_{arm}" for arm in ARMS),
        *relaxed,
    )
    if matched * (len(layout.keys) + 10) <= _BROADCAST_VALUES:
        partners = F.broadcast(partners)
    reasons = " ".join(f"WHEN status = {int(s)} THEN '{s.label}'" for s in Status if s)
    # `status` must end here: with it goes what the optimiser knows about `pattern`, which it
    # would otherwise double for each covariate that is renamed later.
    rows = cohort(patients, layout).selectExpr(
        *(f"c{i}" for i in range(len(patients.names))),
        f"CASE {reasons} END AS left_out",
        "arm",
        f"CASE WHEN status = 0 THEN {patterns.pattern(layout)} END AS pattern",
    )
    own = "CASE WHEN arm = 'treated' THEN dem_weight_treated ELSE dem_weight_control END"
    return rows.join(partners, "pattern", "left").selectExpr(
        *(f"c{i}" for i in range(len(patients.names))),
        f"coalesce(known, {patterns.label('pattern')}) AS dem_cluster",
        "arm AS dem_arm",
        f"coalesce({own}, 0D) AS dem_weight",
        "coalesce(left_out, IF(known IS NULL, 'unmatched', 'matched')) AS dem_status",
        *relaxed,
    )


def weights_table(rows: DataFrame, patients: Patients, layout: Layout) -> DataFrame:
    used = [F.col(patients.column(name)).alias(name) for name in layout.study.columns]
    return rows.select(*used, *_ours(rows))


def matched_rows(rows: DataFrame, patients: Patients) -> DataFrame:
    ours = [name for name in _ours(rows) if name != "dem_status"]
    return rows.where("dem_status = 'matched'").select(*_inputs(patients, ours), *ours)


def unmatched_rows(rows: DataFrame, patients: Patients) -> DataFrame:
    return rows.where("dem_status = 'unmatched'").select(*_inputs(patients, []))


def _ours(rows: DataFrame) -> list[str]:
    present = rows.columns
    return [name for name in ADDED if name in present]


def _inputs(patients: Patients, replaced: list[str]) -> list[Column]:
    return [
        F.col(f"c{i}").alias(name)
        for i, name in enumerate(patients.names)
        if name.lower() not in replaced
    ]
