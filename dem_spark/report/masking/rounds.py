"""The rounds of `relax`. What one added follows from two running totals."""

from __future__ import annotations

import numpy as np

from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.reasons import Reason, masked
from dem_spark.report.shown import Finding, Round, Variable
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array

_ESTIMATE = ("estimate", "ci_low", "ci_high")


def rounds(
    content: Content, rule: Rule, findings: list[Finding]
) -> tuple[list[Round], Variable | None]:
    if not content.analysis.relax:
        return [], None
    rows, first = content.tables.rows("rounds"), None
    if findings and not findings[0].outcome.has_estimands:
        # Two rounds' odds ratios within clusters would give the discordant pairs between them.
        rows = [row for row in rows if (row["outcome"], row["level"]) == findings[0].variable[:2]]
    elif findings:
        rows = [row for row in rows if (row["outcome"], row["level"]) == findings[0].variable[:2]]
        followed = (*findings[0].variable[:2], rows[-1]["time"])
        first = next(finding for finding in findings if finding.variable == followed)
    totals = np.array([_counts(content, row) for row in rows])
    added = np.diff(totals, axis=0, prepend=0)[:, :3]
    sizeless = rule.enough(rule.small_rows(added), added, added[:, 0])
    shown, last = [], np.zeros(totals.shape[1])
    for number, (row, total) in enumerate(zip(rows, totals, strict=True)):
        divides = sizeless[: number + 1].any() and sizeless[number + 1 :].any()
        adds_few = rule.small(*(total - last), *(totals[-1] - total))
        hidden = not first or first.masked or divides or adds_few
        last = last if hidden else total
        pairs = masked(Reason.ROUND) if sizeless[number] else f"{row['pairs']:,}"
        shown.append(Round(pairs, None if hidden else {name: row[name] for name in _ESTIMATE}))
    return shown, first.variable if first else None


def _counts(content: Content, row: Row) -> Array:
    """The real counts up to this round."""
    pairs, matchable = row["pairs_total"], content.both("matchable", row)
    if row["events_treated"] is None:
        return np.array([pairs, *matchable])
    events = content.both("events", row)
    others = content.both("others", row) if "others_treated" in row else matchable - events
    return np.array([pairs, *matchable, *events, *others])
