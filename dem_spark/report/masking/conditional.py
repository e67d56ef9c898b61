"""The estimates within clusters, which may count the discordant pairs."""

from __future__ import annotations

import numpy as np

from dem_spark.checks.diagnostic import Place
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.masking.rows import EFFECT_COLUMNS, copied
from dem_spark.report.reasons import Reason
from dem_spark.report.shown import Conditional, Finding
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array


def conditional(content: Content, rule: Rule, finding: Finding, row: Row) -> list[Conditional]:
    """Those of a finding on the whole study, whose row of `summary` is `row`."""
    stored = content.tables.estimates("conditional", None, Place.of(row))
    rows = {m: stored[m.name] for m in finding.outcome.conditional_measures if m.name in stored}
    if finding.time is not None or not row["pairs"]:
        return []
    reason = finding.masked_for
    if not reason and any(_counts_few(content, rule, finding, row, one) for one in rows.values()):
        reason = Reason.DISCORDANT
    return [Conditional(m, copied(one, EFFECT_COLUMNS, reason), reason) for m, one in rows.items()]


def discordant_pairs(estimate: Row, row: Row) -> Array | None:
    """Where clusters are pairs, the ratio is b/c and the variance of its log is 1/b + 1/c.

    b and c are the pairs in which only the treated patient had the event, and only the control.
    """
    ratio, error = estimate["estimate"], estimate["std_error"]
    if not (ratio and error):
        return None
    discordant = np.array([1 + ratio, 1 + 1 / ratio]) / error**2
    are_counts = np.allclose(discordant, discordant.round(), rtol=0, atol=1e-4)
    return (
        discordant if are_counts and discordant.round().sum() <= row["matched_clusters"] else None
    )


def _counts_few(content: Content, rule: Rule, finding: Finding, row: Row, estimate: Row) -> bool:
    if (discordant := discordant_pairs(estimate, row)) is None:
        return False
    events, _ = finding.outcome.events(content.tables, row, None)
    others = content.both("matchable") - events
    return rule.small(*discordant, *(events - discordant), *(others - discordant[::-1]))
