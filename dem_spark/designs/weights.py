"""Step 3 of the paper: weight each cluster, and hand the weights to the patients."""

from __future__ import annotations

from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.designs import spans
from dem_spark.designs.catalog import design_of
from dem_spark.designs.pairs import input_arm
from dem_spark.engine.sql import first_of, named
from dem_spark.matching import patterns
from dem_spark.matching.cohort import cohort
from dem_spark.matching.eligibility import DAYS
from dem_spark.matching.linking import fits, joined, linked
from dem_spark.matching.packing import with_words
from dem_spark.matching.periods import numbered_day
from dem_spark.reading.source import Patients
from dem_spark.study.layout import ENDS, UNFORESEEN, UNMET, Layout, Status
from dem_spark.study.packing import Packing
from dem_spark.study.values import ARMS

ADDED = ("dem_cluster", "dem_arm", "dem_weight", "dem_status", "dem_round", "dem_match")
_BY_GROUP = tuple(f"dem_weight_{arm}" for arm in ARMS)  # Risk sets have these for `dem_weight`.
_HAS_WEIGHT = f"{' + '.join(_BY_GROUP)} > 0"


def weighted_rows(
    patients: Patients, layout: Layout, stored: DataFrame, clusters: int, matched: int
) -> DataFrame:
    """Every input row with our columns. `stored` is the cluster table, as `adopt` names it."""
    packing, added = layout.packing, list(design_of(layout).added_columns)
    # To look a label up is quicker than to hash it again.
    lists_all = bool(packing.digits) and fits(stored.sparkSession, clusters, layout)
    loose = patterns.loose_pattern(layout)
    listed = stored if lists_all else stored.where(_HAS_WEIGHT)
    partners = with_words(listed, packing, status="0").selectExpr(
        *linked(layout),
        "dem_cluster AS label",
        *(f"dem_weight_{arm}" for arm in ARMS),
        *added,
    )
    inputs = [f"c{i}" for i in range(len(patients.names))]
    # `status` must end here: with it goes what the optimiser knows about the pattern, which it
    # would otherwise double for each covariate that is renamed later.
    rows = cohort(patients, layout).selectExpr(
        *inputs,
        _left_out(layout),
        "arm",
        *packing.words,
        *([f"CASE WHEN status = 0 THEN {loose} END AS loose"] if loose else []),
        *(layout.keys.values() if packing.digits and not lists_all else ()),
    )
    label = "label"
    if not lists_all:
        encoded = f"IF(p0 < 0, NULL, {patterns.pattern(layout)})" if packing.digits else "loose"
        label = f"coalesce(label, {patterns.label(encoded)})"
    weight = "CASE WHEN arm = 'treated' THEN dem_weight_treated ELSE dem_weight_control END"
    return joined(partners, matched, rows, layout, "right").selectExpr(
        *inputs,
        f"{label} AS dem_cluster",
        "arm AS dem_arm",
        f"coalesce({weight}, 0D) AS dem_weight",
        f"coalesce(left_out, IF({_HAS_WEIGHT}, 'matched', 'unmatched')) AS dem_status",
        *added,
    )


def weighted_spans(patients: Patients, layout: Layout, stored: DataFrame) -> DataFrame:
    """The same in risk sets. `stored` is the table `spans`, as `adopted` there names it."""
    layout, inputs = replace(layout, packing=Packing()), range(len(patients.names))
    keys = ["dem_cluster", "opens", "closes", "is_new"]
    ends = spans.end_columns(layout)
    # The weights of spans that agree in the keys can differ only in the last bit.
    weights = (F.max(f"weight_{arm}").alias(f"dem_weight_{arm}") for arm in ARMS)
    weighted = stored.where("weight_treated + weight_control > 0")
    weighted = weighted.selectExpr("*", *named(spans.span(ends))).groupBy(*keys).agg(*weights)
    label = patterns.label(patterns.pattern(layout))
    rows = cohort(patients, layout).selectExpr(
        *(f"c{i}" for i in inputs),
        _left_out(layout),
        f"CASE WHEN status = 0 THEN {label} END AS dem_cluster",
        *named(spans.span([outcome.given_time for outcome in layout.outcomes])),
        *named(_days_as_read(layout)),
    )
    is_matched = f"{_BY_GROUP[0]} IS NOT NULL"
    return weighted.join(rows, keys, "right").selectExpr(
        *(f"c{i}" for i in inputs),
        "dem_cluster",
        f"coalesce(left_out, IF({is_matched}, 'matched', 'unmatched')) AS dem_status",
        *(f"coalesce({name}, 0D) AS {name}" for name in _BY_GROUP),
        *(f"kept_{name}" for name in spans.kept_days(layout)),
    )


def _days_as_read(layout: Layout) -> dict[str, str]:
    """`spans.kept_days` from the cohort's columns. They are null in a row that is left out."""
    as_day = numbered_day if layout.analysis.on_calendar else str
    days = {name: as_day(name) for name in DAYS}
    for i, outcome in enumerate(layout.outcomes):
        endings = ((f"{outcome.column} = {j}", f"'{end}'") for j, end in enumerate(ENDS))
        days |= {f"end{i}": as_day(outcome.given_time), f"ending{i}": first_of(endings)}
    return {f"kept_{name}": f"CASE WHEN status = 0 THEN {day} END" for name, day in days.items()}


def _left_out(layout: Layout) -> str:
    reasons = " ".join(f"WHEN status = {int(s)} THEN '{s.label}'" for s in Status if s)
    if layout.study.input.where.named:
        unmet = f"status > {UNMET} AND status < {UNFORESEEN}"
        reasons += f" WHEN {unmet} THEN '{Status.OUTSIDE_WHERE.label}'"
    return f"CASE WHEN status <> 0 THEN CASE {reasons} END END AS left_out"


def weights_table(rows: DataFrame, patients: Patients, layout: Layout) -> DataFrame:
    used = [F.col(patients.column(name)).alias(name) for name in layout.analysis.columns]
    days = spans.kept_days(layout) if layout.analysis.treated_on else {}
    kept = (F.col(f"kept_{ours}").alias(stored) for ours, stored in days.items())
    ours = (name for name in _ours(rows) if name != input_arm(layout.analysis))
    return rows.select(*used, *ours, *kept)


def matched_rows(rows: DataFrame, patients: Patients) -> DataFrame:
    ours = [name for name in _ours(rows) if name != "dem_status"]
    return rows.where("dem_status = 'matched'").select(*_inputs(patients, ours), *ours)


def unmatched_rows(rows: DataFrame, patients: Patients) -> DataFrame:
    return rows.where("dem_status = 'unmatched'").select(*_inputs(patients, []))


def _ours(rows: DataFrame) -> list[str]:
    present = rows.columns
    return [name for name in (*ADDED, *_BY_GROUP) if name in present]


def _inputs(patients: Patients, replaced: list[str]) -> list[Column]:
    return [
        F.col(f"c{i}").alias(name)
        for i, name in enumerate(patients.names)
        if name.lower() not in replaced
    ]
