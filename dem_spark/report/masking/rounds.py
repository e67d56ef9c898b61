"""The rounds of `relax`. What one added follows from two running totals."""

from __future__ import annotations

import numpy as np

from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.shown import MASKED, Finding, Round, Row, Variable
from dem_spark.stats.shapes import Array

_ESTIMATE = ("measure", "estimate", "ci_low", "ci_high")


def rounds(
    content: Content, rule: Rule, findings: list[Finding]
) -> tuple[list[Round], Variable | None]:
    if not content.analysis.relax:
        return [], None
    rows, first = content.rows("rounds"), None
    if findings:
        rows = [row for row in rows if (row["outcome"], row["level"]) == findings[0].variable[:2]]
        followed = (*findings[0].variable[:2], rows[-1]["time"])
        first = next(finding for finding in findings if finding.variable == followed)
    totals = np.array([_counts(content, row, first) for row in rows])
    added = np.diff(totals, axis=0, prepend=0)[:, :3]
    sizeless = rule.enough(rule.small_rows(added), added, added[:, 0])
    found, last = [], np.zeros(totals.shape[1])
    for number, (row, own) in enumerate(zip(rows, totals, strict=True)):
        divides = sizeless[: number + 1].any() and sizeless[number + 1 :].any()
        adds_few = rule.small(*(own - last), *(totals[-1] - own))
        hidden = not first or first.masked or divides or adds_few
        last = last if hidden else own
        pairs = MASKED if sizeless[number] else f"{row['pairs']:,}"
        found.append(Round(pairs, None if hidden else {name: row[name] for name in _ESTIMATE}))
    return found, first.variable if first else None


def _counts(content: Content, row: Row, finding: Finding | None) -> Array:
    """Up to this round."""
    pairs, matchable = row["pairs_total"], content.both("matchable", row)
    if not finding or finding.outcome.kind == "continuous":
        return np.array([pairs, *matchable])
    if row["events_treated"] is None:  # of an earlier release, which has only the expected ones
        events, patients = np.ceil(pairs * content.both("mean", row) - 1e-9), pairs
    else:
        events, patients = content.both("events", row), matchable
    return np.array([pairs, *matchable, *events, *(patients - events)])
