"""What may be shown of a curve, whose every step is some patients' event at a known time."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dem_spark.outcomes.base import Outcome
from dem_spark.report.masking import endings
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.masking.endings import BEFORE_WINDOW, CENSORED, WITH_EVENT, Total
from dem_spark.report.reasons import Noted, Reason, masked
from dem_spark.report.shown import AtRisk, Curve, Curves, Finding
from dem_spark.report.time_axis import grid, time_axis
from dem_spark.stats.shapes import Array
from dem_spark.stats.tables import Survival
from dem_spark.study.times import Window
from dem_spark.study.values import ARMS

_STEPS_AT_MOST = 1_000
_GRID = 200


class _Line(NamedTuple):
    times: Array
    risks: Array
    band: tuple[Array, Array] | None
    pooled: bool
    events: list[int]  # up to each corner


def curves(
    content: Content, rule: Rule, findings: list[Finding]
) -> tuple[dict[str, Curves], list[Finding]]:
    """The whole study's curves by outcome, and the findings with events that suit them."""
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
        for f in (f for f in findings if f.outcome is outcome and _is_untold(f, events or [])):
            revised[f] = replace(revised.get(f, f), events=[masked(Reason.ENDINGS)] * len(ARMS))
    return drawn, [revised.get(finding, finding) for finding in findings]


def _is_untold(finding: Finding, events: list[Total]) -> bool:
    """Whether its events go with the whole study's totals, to which the subgroups' add up."""
    if finding.masked or not finding.events:
        return False
    return any(t.number is None or (finding.time is None and not t.is_exact) for t in events)


def _curves(
    content: Content, rule: Rule, outcome: Outcome, horizons: list[float]
) -> tuple[Curves, list[Total]]:
    """With the curves come each group's events in all, as far as they are told."""
    groups = {arm: content.tables.survival("all", outcome.name, arm) for arm in ARMS}
    # The matchable patients who left before the window.
    early = {arm: content.whole[f"matchable_{arm}"] - sum(groups[arm].totals) for arm in ARMS}
    in_risk_sets = bool(content.analysis.treated_on)
    lines = {
        arm: _line(groups[arm], early[arm], rule, horizons, outcome.window, in_risk_sets)
        for arm in ARMS
    }
    axis = time_axis(outcome, max(float(line.times[-1]) for line in lines.values()))
    times, shown, events = sorted({*axis.ticks, *horizons}), {}, []
    for arm, group in groups.items():
        line = lines[arm]
        totals = endings.totals(rule, [*group.totals, early[arm]], line.events[-1])
        if rule.small(early[arm]) and _is_plain_share(group, horizons):
            totals = [Total(None)] * len(totals)
        at_risk = _at_risk(group, early[arm], rule, times, line.events, totals)
        texts = [total.text(rule) for total in totals]
        shown[arm] = Curve(line.times, line.risks, line.band, line.pooled, at_risk, texts)
        events.append(totals[WITH_EVENT])
    return Curves(shown, axis), events


def _is_plain_share(group: Survival, horizons: list[float]) -> bool:
    """Whether events divided by a risk give the patients in the window, as with no censoring."""
    ends = (group.time[(group.n_events > 0) & (group.time <= at)] for at in (*horizons, math.inf))
    return any(len(times) and not group.before(times[-1])[CENSORED] for times in ends)


def _line(
    group: Survival,
    early: int,
    rule: Rule,
    horizons: list[float],
    window: Window,
    in_risk_sets: bool,
) -> _Line:
    # The last time with enough patients at risk. It is one patient's, so it is never drawn.
    end = float(group.time[group.n_at_risk >= rule.min_cell].max(initial=window.start))
    pooled = rule.small(early, *np.unique([group.n_events, group.n_competing, group.n_censored]))
    pooled |= any(_is_slight(rule, weight) for weight in group.events[group.n_events == 0])
    times = np.append(group.time[group.events > 0], end)
    if pooled or len(times) > _STEPS_AT_MOST:
        times = np.append(grid(window.start, end, _GRID if pooled else _STEPS_AT_MOST), window.end)
    candidates = sorted({*times[times <= end], *horizons})
    events, patients = {at: group.events_by(at) for at in candidates}, sum(group.totals)
    # It ends early, so that the number of all events can be told.
    kept = {
        at
        for at in candidates
        if at in horizons or not rule.small(patients - events[at], group.totals[0] - events[at])
    }
    after_a_gap = {at for before, at in pairwise(candidates) if in_risk_sets and before not in kept}
    candidates = sorted(kept)
    corners, counts, skipped = [(window.start, 0.0, 0.0, 0.0)], [0], False
    firm = 1  # the corners up to the last rise or horizon
    so_far = 0.0  # the weighted events up to the last corner
    for at in candidates:
        # What follows, up to the next figure that is shown, must not be small either.
        following = next((h for h in horizons if h >= at), candidates[-1])
        new, rise = events[at] - counts[-1], group.weighted_events_by(at) - so_far
        is_slight = not new and at not in horizons and _is_slight(rule, rise)
        if rule.small(new, events[following] - events[at]) or is_slight:
            # A flat end would tell when the first of the few had the event.
            corners, skipped = corners[:firm], True
            continue
        heights = _heights(group, at, pooled)
        # A late step would lag behind the real curve, so pooled events get a slope.
        skipped |= at in after_a_gap
        corners += [(at, *heights)] if skipped else [(at, *corners[-1][1:]), (at, *heights)]
        firm = len(corners) if new or rise or at in horizons else firm
        counts, skipped, so_far = [*counts, events[at]], False, group.weighted_events_by(at)
    times, risks, low, high = np.array(corners).T
    return _Line(times, risks, (low, high) if (low < high).any() else None, pooled, counts)


def _is_slight(rule: Rule, weight: float) -> bool:
    """In risk sets, a rise may rest on people who were counted earlier, and these may be few."""
    return rule.min_cell > 1 and 0 < weight < rule.min_cell


def _heights(group: Survival, at: float, pooled: bool) -> tuple[float, float, float]:
    """The risk and its limits. Their further digits would count the censored."""
    risk, (low, high) = group.risk_by(at), group.band_at(at)
    if not pooled:
        return risk, low, high
    drawn, below, above = (
        float(f"{risk:.3g}"),
        float(f"{risk - low:.2g}"),
        float(f"{high - risk:.2g}"),
    )
    return drawn, max(drawn - below, 0), min(drawn + above, 1)


def _at_risk(
    group: Survival,
    early: int,
    rule: Rule,
    times: list[float],
    events: list[int],
    totals: list[Total],
) -> dict[float, AtRisk]:
    """The weights at risk, rounded if a small count follows from them, the curve or the totals."""
    gone = np.array([[*group.before(at), early] for at in (*times, math.inf)])
    steps, exact = np.diff(gone, axis=0, prepend=0), np.array([t.is_exact for t in totals])
    since_corners = np.abs(gone[: None if exact[0] else -1, :1] - np.unique(events))
    # After the last time, the endings whose totals are rounded give only their sum.
    last_steps = [*steps[-1, exact], steps[-1, ~exact].sum() if totals[0].number else 0]
    rounded = rule.small(*steps[:-1].flat, *last_steps, *since_corners.flat)
    # In risk sets, those who leave between two times are not the sum of the endings there.
    rounded |= rule.small(*-np.diff([group.remaining(at)[1] for at in times]))
    rounded |= bool(early) and not exact[BEFORE_WINDOW]
    undrawn = np.maximum(gone - [events[-1], 0, 0, 0], 0)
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
