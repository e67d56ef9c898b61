"""Whether each row of the cohort is a different patient."""

from __future__ import annotations

from collections.abc import Iterator

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dem_spark.checks import case_control, catalog
from dem_spark.checks.diagnostic import Count, Diagnostic
from dem_spark.matching.cohort import classified
from dem_spark.reading.source import Patients
from dem_spark.study.definition import Study


def id_counts(patients: Patients, study: Study, large: bool) -> dict[str, int]:
    """How many of the cohort's ids are repeated, in how many rows, in both groups, or missing."""
    analysis = study.analysis
    assert analysis.id
    kept, value = classified(patients, study).where("status = 0"), patients.value(analysis.id)
    rows = kept.selectExpr(f"{value} AS id", "CAST(is_treated AS INT) AS t")
    # If no id of the input is repeated, none of the cohort's is, and one column shows that.
    asked = rows if study.input.where else patients.rows.selectExpr(f"{value} AS id")
    if patients.kind(analysis.id) == "integer" and large and _all_differ(asked):
        return {"repeated": 0, "repeated_rows": 0, "missing": 0, "in_both_groups": 0}
    ids = rows.groupBy("id").agg(F.count("*").alias("count"), F.sum("t").alias("treated"))
    odd = ids.where("count > 1 OR id IS NULL").selectExpr(
        "count(id) AS repeated",
        "coalesce(sum(CASE WHEN id IS NOT NULL THEN count END), 0) AS repeated_rows",
        "coalesce(sum(CASE WHEN id IS NULL THEN count END), 0) AS missing",
        "count(CASE WHEN treated BETWEEN 1 AND count - 1 THEN id END) AS in_both_groups",
    )
    counts = odd.collect()[0].asDict()
    if analysis.case and counts["repeated"]:
        keys = (f"v{i}" for i in range(len(analysis.keys)))
        members = kept.selectExpr(f"{value} AS id", *keys)
        copies = members.groupBy(*members.columns).agg(F.count("*").alias("copies"))
        repeated = copies.where("copies > 1 AND id IS NOT NULL")
        counts["rows_in_one_set"] = repeated.selectExpr("coalesce(sum(copies), 0)").collect()[0][0]
    return counts


def _all_differ(rows: DataFrame) -> bool:
    """One bit for each whole number, so that serial numbers need a 32nd of the groups."""
    bit = "shiftleft(1L, CAST(CAST(id AS BIGINT) & 31L AS INT))"
    blocks = rows.groupBy(F.expr("shiftright(CAST(id AS BIGINT), 5)")).agg(
        F.expr(f"bit_or({bit}) AS seen"), F.expr("count(1) AS n")
    )
    return not blocks.selectExpr("sum(n - coalesce(bit_count(seen), 0))").collect()[0][0]


def id_warnings(ids: dict[str, int], column: str | None) -> Iterator[Diagnostic]:
    if ids.get("repeated"):
        rows = Count(ids["repeated_rows"], "row")
        yield catalog.REPEATED_IDS(column, ids=Count(ids["repeated"], "repeated id"), rows=rows)
    if ids.get("in_both_groups"):
        yield catalog.IDS_IN_BOTH_GROUPS(column, ids=Count(ids["in_both_groups"], "repeated id"))
    if ids.get("rows_in_one_set"):
        yield case_control.REPEATED_IN_A_SET(column, rows=Count(ids["rows_in_one_set"], "row"))
    if ids.get("missing"):
        yield catalog.MISSING_IDS(column, rows=Count(ids["missing"], "row"))
