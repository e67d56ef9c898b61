"""What may be shown of a curve, whose every step is some patients' event at a known time."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dem_spark.outcomes.base import Outcome
from dem_spark.report.masking import endings
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.masking.endings import Total
from dem_spark.report.reasons import Noted, Reason
from dem_spark.report.shown import AtRisk, Curve, Curves, Finding
from dem_spark.stats.shapes import Array
from dem_spark.stats.tables import Survival
from dem_spark.study.times import DAYS
from dem_spark.study.values import ARMS

_STEPS_AT_MOST = 1_000
_GRID = 200
_TICKS = 6


class _Line(NamedTuple):
    times: Array
    risks: Array
    pooled: bool
    events: list[int]  # up to each corner


def curves(
    content: Content, rule: Rule, findings: list[Finding]
) -> tuple[dict[str, Curves], list[Finding]]:
    """The whole study's curves by outcome, and the findings with crude events that suit them."""
    drawn, revised = {}, {}
    for outcome in (outcome for outcome in content.analysis.outcomes if outcome.has_curves):
        whole = [f for f in findings if f.subgroup == "all" and f.outcome is outcome]
        events = None
        if content.whole["pairs"] and not whole[-1].masked:
            horizons = [f.time for f in whole if f.time is not None and f.known]
            drawn[outcome.name], events = _curves(content, rule, outcome, horizons)
        if not isinstance(whole[-1].crude_events[0], Noted):
            texts = endings.crude_events(content, rule, whole, events)
            revised[whole[-1]] = replace(whole[-1], crude_events=texts)
    return drawn, [revised.get(finding, finding) for finding in findings]


def _curves(
    content: Content, rule: Rule, outcome: Outcome, horizons: list[float]
) -> tuple[Curves, list[Total]]:
    """With the curves come each group's events in all, as far as they are told."""
    groups = {arm: content.tables.survival("all", outcome.name, arm) for arm in ARMS}
    lines = {arm: _line(group, rule, horizons) for arm, group in groups.items()}
    end = max(float(line.times[-1]) for line in lines.values()) or 1.0
    ticks = _grid(end, _TICKS, (1, 2, 2.5, 5))
    if outcome.time_unit == DAYS and end >= 3 * 365:
        ticks = 365 * _grid(end / 365, _TICKS, (1, 2, 5), least=1)
    times, shown, events = sorted({*ticks, *horizons}), {}, []
    for arm, group in groups.items():
        totals = endings.totals(rule, group.totals, lines[arm].events[-1])
        at_risk = _at_risk(group, rule, times, lines[arm].events, totals)
        shown[arm] = Curve(*lines[arm][:3], at_risk, [total.text(rule) for total in totals])
        events.append(totals[0])
    return Curves(shown, ticks, end), events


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
    group: Survival, rule: Rule, times: list[float], events: list[int], totals: list[Total]
) -> dict[float, AtRisk]:
    """The weights at risk, rounded if a small count follows from them, the curve or the totals."""
    gone = np.array([group.before(at) for at in (*times, math.inf)])
    steps, exact = np.diff(gone, axis=0, prepend=0), np.array([t.is_exact for t in totals])
    since_corners = np.abs(gone[: None if exact[0] else -1, :1] - np.unique(events))
    # After the last time, the endings whose totals are rounded give only their sum.
    last_steps = [*steps[-1, exact], steps[-1, ~exact].sum() if totals[0].number else 0]
    rounded = rule.small(*steps[:-1].flat, *last_steps, *since_corners.flat)
    undrawn = np.maximum(gone - [events[-1], 0, 0], 0)
    few = undrawn[:, rule.small_rows(undrawn[-1][:, None])].sum(axis=1)
    numbers, last = {}, (0.0, math.inf)
    for at, withheld in zip(times, few, strict=False):
        weight, patients = group.remaining(at)
        # A rounded number moves only once enough have left, or its step would count them. It keeps
        # the few whom the totals withhold, or it could tell where in its range those lie.
        kept = patients + withheld
        if patients and not rule.small(last[1] - kept):
            last = weight * kept / patients, kept
        if rule.small(patients):
            numbers[at] = AtRisk(rule.text(patients, Reason.ENDINGS))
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
