"""What may be shown of a curve, whose every step is some patients' event at a known time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dem_spark.outcomes.base import Outcome
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.shown import MASKED, AtRisk, Curve, Curves, Finding
from dem_spark.stats.shapes import Array
from dem_spark.stats.tables import Survival
from dem_spark.study.values import ARMS

_STEPS_AT_MOST = 1_000
_GRID = 200
_TICKS = 6


class _Line(NamedTuple):
    times: Array
    risks: Array
    pooled: bool
    events: list[int]  # up to each corner


def curves(content: Content, rule: Rule, findings: list[Finding]) -> dict[str, Curves]:
    """The whole study's curves, by outcome."""
    drawn = {}
    for outcome in content.analysis.outcomes:
        whole = [f for f in findings if f.subgroup == "all" and f.outcome is outcome]
        if outcome.has_curves and content.whole["pairs"] and not whole[-1].masked:
            horizons = [f.time for f in whole if f.time is not None and f.known]
            drawn[outcome.name] = _curves(content, rule, outcome, horizons)
    return drawn


def _curves(content: Content, rule: Rule, outcome: Outcome, horizons: list[float]) -> Curves:
    groups = {arm: content.tables.survival("all", outcome.name, arm) for arm in ARMS}
    lines = {arm: _line(group, rule, horizons) for arm, group in groups.items()}
    end = max(float(line.times[-1]) for line in lines.values()) or 1.0
    ticks = _grid(end, _TICKS, (1, 2, 2.5, 5))
    if outcome.dates and end >= 3 * 365:
        ticks = 365 * _grid(end / 365, _TICKS, (1, 2, 5), least=1)
    untold = any(
        rule.small(*group.totals, group.totals[0] - lines[arm].events[-1])
        for arm, group in groups.items()
    )
    times, shown = sorted({*ticks, *horizons}), {}
    for arm, group in groups.items():
        totals = [MASKED if untold else f"{n:,}" for n in group.totals]
        at_risk = _at_risk(group, rule, times, lines[arm].events, told=not untold)
        shown[arm] = Curve(*lines[arm][:3], at_risk, totals)
    return Curves(shown, ticks, end, untold)


def _line(group: Survival, rule: Rule, horizons: list[float]) -> _Line:
    # The last time with enough patients at risk. It is one patient's, so it is never drawn.
    end = float(group.time[group.n_at_risk >= rule.min_cell].max(initial=0))
    pooled = rule.small(*np.unique([group.n_events, group.n_competing, group.n_censored]))
    times = np.append(group.time[group.n_events > 0], end)
    if pooled or len(times) > _STEPS_AT_MOST:
        times = _grid(end, _GRID if pooled else _STEPS_AT_MOST, (1, 2, 5))
    candidates = sorted({*times[times <= end], *horizons})
    events, patients = {at: group.events_by(at) for at in candidates}, sum(group.totals)
    # It ends early, so that the number of all events can be told.
    candidates = [
        at
        for at in candidates
        if at in horizons or not rule.small(patients - events[at], group.totals[0] - events[at])
    ]
    corners, counts, skipped = [(0.0, 0.0)], [0], False
    firm = 1  # the corners up to the last rise or horizon
    for at in candidates:
        # What follows, up to the next figure that is shown, must not be small either.
        following = next((h for h in horizons if h >= at), candidates[-1])
        if rule.small(events[at] - counts[-1], events[following] - events[at]):
            # A flat end would tell when the first of the few had the event.
            corners, skipped = corners[:firm], True
            continue
        # The further digits of a risk would count the censored.
        risk = float(f"{group.risk_by(at):.3g}") if pooled else group.risk_by(at)
        # A late step would lag behind the real curve, so pooled events get a slope.
        corners += [(at, risk)] if skipped else [(at, corners[-1][1]), (at, risk)]
        firm = len(corners) if events[at] > counts[-1] or at in horizons else firm
        counts, skipped = [*counts, events[at]], False
    times, risks = np.array(corners).T
    return _Line(times, risks, pooled, counts)


def _at_risk(
    group: Survival, rule: Rule, times: list[float], events: list[int], told: bool
) -> dict[float, AtRisk]:
    """The weights at risk, rounded if a small count follows from them, the curve or the totals."""
    gone = np.array([group.before(at) for at in ([*times, math.inf] if told else times)])
    rounded = rule.small(
        *np.diff(gone, axis=0, prepend=0).flat, *np.abs(gone[:, :1] - np.unique(events)).flat
    )
    numbers, last = {}, group.remaining(0)
    for at in times:
        weight, patients = group.remaining(at)
        # A rounded number moves only once enough have left, or its step would count them.
        last = last if rule.small(last[1] - patients) else (weight, patients)
        if rule.small(patients):
            numbers[at] = AtRisk(rule.text(patients))
        elif rounded and at and patients:
            numbers[at] = AtRisk(f"{rule.rounded(last[0]):,}", is_rounded=True)
        else:
            numbers[at] = AtRisk(f"{max(round(weight), int(patients > 0)):,}")
    return numbers


def _grid(end: float, most: int, units: tuple[float, ...], least: float = 0) -> Array:
    """Round times from 0 up to `end`, in at most this many steps."""
    if not end:
        return np.zeros(1)
    power = math.floor(math.log10(end / most))
    spacings = (float(f"{unit}e{p}") for p in (power, power + 1) for unit in units)
    spacing = max(least, next(step for step in spacings if step * most >= end))
    return np.array([float(f"{i * spacing:.12g}") for i in range(int(end / spacing + 1e-9) + 1)])
