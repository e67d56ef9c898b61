"""The treated by their day, in periods that are long enough to hide a small count."""

from __future__ import annotations

import numpy as np

from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.shown import Days, Periods
from dem_spark.report.time_axis import spacing
from dem_spark.stats.shapes import Array
from dem_spark.study.periods import number_of

_BARS = 400
_MARGIN = 5  # in bars


def days(content: Content, rule: Rule) -> Days | None:
    """None if the study has no days of treatment, or too few pairs to draw."""
    rows = content.tables.rows("days") if content.analysis.treated_on else []
    if not rows or rule.small(content.whole["pairs"]):
        return None
    as_number = number_of if content.analysis.on_calendar else float
    times = np.array([as_number(row["day"]) for row in rows], float)
    treated, pairs = (np.array([row[name] for row in rows]) for name in ("treated", "pairs"))
    step = _step(times)
    places = np.floor(times / step + 1e-9).astype(np.int64)
    series = [pairs, treated - pairs]
    # The bars would add up to the treated, whose number is rounded if few have no match.
    if "treated" in content.few_unmatched(rule) or rule.small(series[1].sum()):
        series = series[:1]
    first, end = places.min(), places.max() + 1
    pooled = len(series) == 1 or rule.small(*np.unique(series))
    if pooled:  # The first day and the last may be one person's, so the axis runs past them.
        first, end = first - first % _MARGIN, end + -end % _MARGIN
    edges = np.arange(first, end + 1) * step
    paired, *unpaired = (
        _periods(rule, edges, np.bincount(places - first, counts, end - first)) for counts in series
    )
    if not (unpaired or pairs.any()):
        return None
    return Days(paired, unpaired[0] if unpaired else None, step, rule.small(*np.unique(series)))


def _step(times: Array) -> float:
    span = float(np.ptp(times))
    step = spacing(span, _BARS, (1, 2, 5)) if span else 1.0
    return step if (times % 1).any() else max(step, 1.0)


def _periods(rule: Rule, edges: Array, counts: Array) -> Periods:
    """Empty bars join a pooled period beside them, whose edge would else be one person's day."""
    ends: list[int] = [0]
    waiting, was_pooled = 0, False
    for place in np.flatnonzero(counts).tolist():
        if not waiting and not rule.small(counts[place]):
            ends += [place, place + 1]
            was_pooled = False
        elif not rule.small(waiting := waiting + counts[place]):
            ends.append(place + 1)
            waiting, was_pooled = 0, True
    if waiting or was_pooled:  # The rest goes with the last period.
        ends.pop()
    kept = np.unique([0, *ends, len(counts)])
    return Periods(edges[kept], np.add.reduceat(counts, kept[:-1]))
