"""Bring what an earlier release stored up to today's form. No other code asks who wrote a result.

Format 1 has grown by additions alone, so each step goes by what is absent. The first release had
no table `levels`, and cut the sums of a binned covariate into fewer parts.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import pyarrow as pa

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic, Severity
from dem_spark.engine.sql import named
from dem_spark.result.manifest import Manifest
from dem_spark.stats.imbalance import OPENING
from dem_spark.stats.schemas import SCHEMAS, Row
from dem_spark.stats.tables import SmallTables
from dem_spark.study.layout import Layout
from dem_spark.study.values import ARMS

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

# The first release also stored this warning, which the card and the report no longer give.
_RETIRED = "Only for other estimands"


def migrated_manifest(stored: Manifest, tables: dict[str, pa.Table]) -> Manifest:
    """`tables` are those that `migrated_tables` gives."""
    lacking = ("value_labels", "value_orders", "column_labels", "competing")
    manifest = {**{key: {} for key in lacking}, "notices": [], **stored}
    by_group = dict.fromkeys(("read_by_group", "outside_where_by_group"), [None] * len(ARMS))
    manifest["sources"] = [by_group | source for source in stored["sources"]]
    if "competing_patients" not in stored:
        manifest["competing_patients"] = _competing_patients(manifest, SmallTables(tables))
    if "diagnostics" not in stored:
        texts = (text for text in stored["warnings"] if not text.startswith(_RETIRED))
        manifest["diagnostics"] = [_diagnostic(text, manifest).stored() for text in texts]
    return manifest


def _competing_patients(manifest: Manifest, tables: SmallTables) -> dict[str, dict[str, int]]:
    """The curves tell at least how many had a competing event, where there is only one kind."""
    return {
        outcome: {values[0]: sum(tables.survival("all", outcome, a).totals[1] for a in ARMS)}
        for outcome, values in manifest["competing"].items()
        if len(values) == 1 and values[0]
    }


def _diagnostic(text: str, manifest: Manifest) -> Diagnostic:
    check = catalog.IMBALANCE if text.startswith(OPENING) else catalog.OPAQUE
    severity = Severity.NOTICE if text in manifest["notices"] else Severity.WARNING
    return replace(check(text=text), severity=severity, of_input=text in manifest["input_warnings"])


def migrated_tables(stored: dict[str, pa.Table]) -> dict[str, pa.Table]:
    """The small tables, in which what was not stored is empty or null."""
    tables = dict(stored)
    for name, schema in SCHEMAS.items():
        table = tables.get(name, schema.empty_table())
        for column in schema:
            if column.name not in table.column_names:
                table = table.append_column(column, pa.nulls(len(table), column.type))
        tables[name] = table
    return tables


def stand_ins(tables: dict[str, pa.Table], layout: Layout) -> dict[str, list[Row]]:
    """For masking, rows with the counts that the first release did not store but its means give."""
    if not tables["balance"]["matched_on"].null_count:
        return {}
    whole = tables["summary"].slice(0, 1).to_pylist()[0]
    a, b = (whole[f"matchable_{arm}"] for arm in ARMS)
    weight = layout.analysis.estimand.size(a, b, whole["pairs"])
    balance, rounds = tables["balance"].to_pylist(), tables["rounds"].to_pylist()
    with_events = {outcome.name for outcome in layout.outcomes if outcome.has_events}
    for arm in ARMS:
        for row in balance:
            row["lacks_detail"] = True
            for when, size in (("before", whole[f"n_{arm}"]), ("after", weight)):
                row[f"count_{arm}_{when}"] = (row[f"mean_{arm}_{when}"] or 0) * size
        for row in (row for row in rounds if row["outcome"] in with_events):
            expected = math.ceil(row["pairs_total"] * (row[f"mean_{arm}"] or 0) - 1e-9)
            row |= {f"events_{arm}": expected, f"others_{arm}": row["pairs_total"] - expected}
    return {"balance": balance, "rounds": rounds}


def migrated_clusters(table: DataFrame, layout: Layout) -> DataFrame:
    """With null in the columns that were not stored."""
    columns = table.columns
    later = [*layout.terms.values(), *(layout.totals[name] for name in layout.finest_totals)]
    if lacking := [name for name in later if name not in columns]:
        nulls = ["CAST(NULL AS DOUBLE)"] * len(lacking)
        return table.selectExpr("*", *nulls).toDF(*columns, *lacking)
    return table


def addable(clusters: DataFrame, layout: Layout) -> DataFrame:
    """For a merge. Where a sum has fewer parts, each goes among those of its size."""
    if not layout.binned:
        return clusters
    names = {stored: f"c{i}" for i, stored in enumerate(clusters.columns)}
    formulas = {name: name for name in names.values()}
    for quantity, arm in product(layout.binned.values(), ARMS):
        parts = [names[layout.totals[f"{part}_{arm}"]] for part in quantity.stored]
        s1, s2, s3, q1, q2, q3, *_ = parts
        for part, earlier in zip(parts, (s1, "0D", s2, "0D", q1, q2, "0D", q3), strict=True):
            formulas[part] = f"IF({s3} IS NULL, {earlier}, {part})"
    return clusters.toDF(*names.values()).selectExpr(*named(formulas)).toDF(*names)
