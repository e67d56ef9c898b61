"""Takes a result's manifest and small tables, and gives the `Shown` that may leave the room.

Each module counts the real patients behind one kind of figure, and copies only the figures that
give no small count away. docs/report.md states what is promised.
"""

from __future__ import annotations

from collections.abc import Mapping

import pyarrow as pa

from dem_spark.report.masking import warnings, where
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.masking.curves import curves
from dem_spark.report.masking.days import days
from dem_spark.report.masking.exposures import exposures
from dem_spark.report.masking.findings import findings
from dem_spark.report.masking.flow import patients
from dem_spark.report.masking.rates import rates
from dem_spark.report.masking.rounds import rounds
from dem_spark.report.masking.subgroups import table1_and_sizes
from dem_spark.report.shown import Shown
from dem_spark.stats.schemas import Row
from dem_spark.stats.tables import SmallTables
from dem_spark.study.criteria import Where
from dem_spark.study.definition import Study
from dem_spark.study.table_formats import TABLE_FORMATS, TableFormat
from dem_spark.study.values import ARMS

_FACTS = ("versions", "sites", "clusters_across_sources", "may_share_patients", "set_ids")
_ALWAYS_SET = ("estimand", "alpha", "missing")


def mask(
    manifest: Row,
    tables: Mapping[str, pa.Table],
    study: Study,
    min_cell: int,
    stand_ins: Mapping[str, list[Row]] | None = None,
) -> Shown:
    """With a `min_cell` of 0 it hides no count, which is how the card uses it."""
    rule = Rule(min_cell)
    content = Content(manifest, SmallTables(tables, stand_ins), study, rule)
    columns, sizeless = table1_and_sizes(content, rule)
    drawn, estimates = curves(content, rule, findings(content, rule, sizeless))
    if study.analysis.case:
        estimates = exposures(content, rule, estimates)
    estimated_rates = rates(content, rule, estimates)
    steps, followed = rounds(content, rule, estimates)
    conditions = where.conditions(content, columns.shown)
    counts = patients(content, rule)
    by_day = days(content, rule)
    texts = warnings.warnings(content, rule, estimates, columns, conditions)
    return Shown(
        min_cell=min_cell,
        hides=rule.has_met_small,
        study=study.changed(where=Where(), input=()),
        names=content.names,
        facts={key: manifest[key] for key in _FACTS if key in manifest}
        | {"sources": [source["name"] for source in manifest["sources"]]},
        table_versions=_table_versions(manifest["sources"]),
        conditions=conditions,
        settings=_settings(manifest["settings"], conditions),
        warnings=texts,
        imbalance=columns.imbalance,
        patients=counts,
        has_pairs=bool(content.whole["pairs"]),
        findings=estimates,
        curves=drawn,
        rates=estimated_rates,
        days=by_day,
        rounds=steps,
        rounds_of=followed,
        characteristics=columns.shown,
        masked_parts=frozenset(columns.masked_parts),
        reasons=columns.reasons,
        flags=frozenset(columns.flags),
        unnamed=frozenset(columns.unnamed),
    )


def _table_versions(sources: list[Row]) -> list[tuple[TableFormat, int]]:
    """Each table and version once, and without the table's name."""
    tables = (table for source in sources for table in source.get("versions", ()))
    read = {(table["input"], table["version"]): table["format"] for table in tables}
    return [(TABLE_FORMATS[format_], version) for (_, version), format_ in read.items()]


def _settings(settings: Row, conditions: list[str]) -> Row:
    """Those that differ from the default. Paths and labels stay in the manifest."""
    defaults = Study().settings()
    # A case-control study says in words who its cases are.
    unsaid = ("input", "labels", *(ARMS if settings.get("case") else ()))
    return {
        key: " or ".join(conditions) if key == "where" else value
        for key, value in settings.items()
        if key not in unsaid
        and value is not None
        and (value != defaults[key] or key in _ALWAYS_SET)
    }
