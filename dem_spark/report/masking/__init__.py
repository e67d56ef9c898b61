"""Takes a result's manifest and small tables, and gives the `Shown` that may leave the room.

Each module counts the real patients behind one kind of figure, and copies only the figures that
give no small count away. docs/report.md states what is promised.
"""

from __future__ import annotations

from dataclasses import replace

import pyarrow as pa

from dem_spark.report.masking import characteristics, warnings, where
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.masking.curves import curves
from dem_spark.report.masking.findings import findings
from dem_spark.report.masking.flow import patients
from dem_spark.report.masking.rounds import rounds
from dem_spark.report.shown import MASKED, Row, Shown
from dem_spark.study.definition import Study

_FACTS = ("versions", "sites", "competing", "clusters_across_sources", "may_share_patients")
_ALWAYS_SET = ("estimand", "alpha", "missing")


def mask(manifest: Row, tables: dict[str, pa.Table], study: Study, min_cell: int) -> Shown:
    """With a `min_cell` of 0 it hides no count, which is how the card uses it."""
    content, rule = Content(manifest, tables, study), Rule(min_cell)
    columns = characteristics.characteristics(content, rule)
    found = findings(content, rule, columns.hidden_after)
    drawn = curves(content, rule, found)
    # The crude events less those of a curve are the ones that the curve holds back.
    untold = {name for name, own in drawn.items() if MASKED in own.groups["treated"].totals}
    found = [
        replace(f, crude_events=[MASKED] * 2) if f.crude_events and f.outcome.name in untold else f
        for f in found
    ]
    steps, followed = rounds(content, rule, found)
    conditions = where.conditions(content, columns.shown)
    counts = patients(content, rule)
    texts = warnings.warnings(content, rule, found, columns.concerned, conditions)
    return Shown(
        min_cell=min_cell,
        hides=rule.has_met_small,
        study=study.changed(where=None, input=()),
        names=content.names,
        facts={key: manifest[key] for key in _FACTS if key in manifest}
        | {"sources": [source["name"] for source in manifest["sources"]]},
        conditions=conditions,
        settings=_settings(manifest["settings"], conditions),
        warnings=texts,
        imbalance=columns.imbalance,
        patients=counts,
        findings=found,
        curves=drawn,
        rounds=steps,
        rounds_of=followed,
        characteristics=columns.shown,
        masked_parts=frozenset(columns.masked_parts),
        flags=frozenset(columns.flags),
        unnamed=frozenset(columns.unnamed),
    )


def _settings(settings: Row, conditions: list[str]) -> Row:
    """Those that differ from the default. Paths and labels stay in the manifest."""
    defaults = Study().settings()
    return {
        key: " or ".join(conditions) if key == "where" else value
        for key, value in settings.items()
        if key not in ("input", "labels") and (value != defaults[key] or key in _ALWAYS_SET)
    }
