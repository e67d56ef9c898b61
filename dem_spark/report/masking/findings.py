"""The matched and the crude estimates, which are masked together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, groupby

import numpy as np

from dem_spark.checks.diagnostic import Place
from dem_spark.outcomes.base import Outcome
from dem_spark.report.masking import grids
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.conditional import conditional
from dem_spark.report.masking.content import Content
from dem_spark.report.masking.rows import CRUDE_COLUMNS, EFFECT_COLUMNS, column_names, copied
from dem_spark.report.phrases import phrases_of
from dem_spark.report.reasons import Reason, masked
from dem_spark.report.shown import Finding
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.study import formats
from dem_spark.study.values import ARMS

_SUMMARY = column_names(
    "pairs expected_* mean_* variance_* min_* max_* p_chi2 share_significant_lower "
    "share_significant_higher"
)
# The last axis of the counts has both groups' patients, events and non-events.
_EVENTS, _NON_EVENTS = slice(2, 4), slice(4, 6)

Cell = tuple[Row, float | None]  # a row of `summary`, and a horizon


def findings(content: Content, rule: Rule, sizeless: Array) -> list[Finding]:
    """`sizeless` says of the whole study and of each subgroup whether its size is hidden."""
    subgroups = [list(rows) for _, rows in groupby(content.summary, lambda row: row["subgroup"])]
    firsts = content.subgroups
    sizes = np.array([content.both("n", row).sum() for row in firsts])
    reason = Reason.FEW_PATIENTS if sizeless[0] else Reason.SUBGROUP_SIZE
    pairs = [
        masked(reason) if hidden and row["subgroup"] != "all" else rule.text(row["pairs"])
        for row, hidden in zip(firsts, sizeless, strict=True)
    ]
    by_subgroup: list[list[Finding]] = [[] for _ in subgroups]
    for outcome in content.analysis.outcomes:
        times = (*outcome.at, None)
        grid = [
            [(row, time) for row in rows if row["outcome"] == outcome.name for time in times]
            for rows in subgroups
        ]
        for i, finding in _of_outcome(content, rule, outcome, grid, sizes, sizeless):
            lacks_pairs = not firsts[i]["pairs"] and not (i and sizeless[i])
            by_subgroup[i].append(replace(finding, pairs=pairs[i], lacks_pairs=lacks_pairs))
    return list(chain.from_iterable(by_subgroup))


def _counts(content: Content, outcome: Outcome, grid: list[list[Cell]]) -> Array:
    """For each cell, the counts of the matchable patients and those of all."""

    def of_cell(row: Row, time: float | None) -> list[Array]:
        sizes = (content.both(what, row) for what in ("matchable", "n"))
        events = outcome.events(content.tables, row, time)
        return [np.concatenate([n, k, n - k]) for n, k in zip(sizes, events, strict=True)]

    counts = np.array([[of_cell(*cell) for cell in cells] for cells in grid])
    told = outcome.given_away(content.tables, counts[..., _EVENTS], counts[..., _NON_EVENTS])
    for part, is_told in zip((_EVENTS, _NON_EVENTS), told, strict=True):
        if not is_told:
            counts[..., part] = 0
    return counts.round()


def _in_window(content: Content, outcome: Outcome, grid: list[list[Cell]], counts: Array) -> Array:
    """For each cell, the matchable patients who reach a late window, and those with no event."""
    if not outcome.window.start:
        return np.zeros((*counts.shape[:2], 0))
    events = counts[:, :, 0, _EVENTS]
    followed = np.array([[outcome.followed(content.tables, cells[0][0])] for cells in grid])
    in_window = np.concatenate([np.broadcast_to(followed, events.shape), followed - events], axis=2)
    in_window[0, -1, len(ARMS) :] = 0  # How the whole study's follow-ups ended has its own rule.
    return in_window


def _of_outcome(
    content: Content,
    rule: Rule,
    outcome: Outcome,
    grid: list[list[Cell]],
    sizes: Array,
    sizeless: Array,
) -> Iterator[tuple[int, Finding]]:
    if not grid[0]:  # a categorical outcome of an empty cohort
        return
    counts = _counts(content, outcome, grid)
    in_window = _in_window(content, outcome, grid, counts)
    matched, crude, eventless = _hidden(content, rule, outcome, counts, in_window, sizes, sizeless)
    untested = np.asarray(matched.any(axis=0))  # an interaction would tell of a masked subgroup
    columns = EFFECT_COLUMNS + [f"{name}_{arm}" for name in outcome.shown_figures for arm in ARMS]
    for (subgroup, i), hidden in np.ndenumerate(matched):
        row, time = grid[subgroup][i]
        place, withheld = (
            Place.of(row)._replace(time=time),
            {"p_interaction": None} if untested[i] else {},
        )
        reason = _reason(outcome, time, sizeless, 0 if matched[0, i] else subgroup)
        crude_reason = reason if hidden else Reason.CRUDE
        finding = Finding(
            outcome,
            row["level"],
            time,
            row["subgroup"],
            content.names,
            pairs="",
            lacks_pairs=False,
            effects={
                measure: copied(estimate, columns, hidden) | withheld
                for measure, estimate in content.estimates(outcome, place, crude=False).items()
            },
            crude={
                measure: copied(estimate, CRUDE_COLUMNS, crude[subgroup, i])
                for measure, estimate in content.estimates(outcome, place, crude=True).items()
            },
            masked_for=reason if hidden else None,
            crude_masked_for=crude_reason if crude[subgroup, i] else None,
        )
        events_for = Reason.SUBGROUP_HORIZON if eventless[subgroup, i] else None
        events = _weighted_events(content, finding, row, finding.masked_for or events_for)
        finding = replace(finding, events=events)
        yield subgroup, finding if subgroup else _in_full(content, rule, finding, row, counts[0, i])


def _weighted_events(
    content: Content, finding: Finding, row: Row, masked_for: Reason | None
) -> list[str]:
    """A horizon with no estimate has none, since the other rules take its events as untold."""
    outcome, estimand = finding.outcome, content.analysis.estimand
    events = outcome.weighted_events(content.tables, row, finding.time, estimand)
    if events is None:
        return []
    if masked_for:
        return [masked(masked_for)] * len(ARMS)
    has_events = row["pairs"] and (finding.time is None or finding.known)
    text = formats.weighted if outcome.has_estimands else "{:,.0f}".format
    return list(map(text, events)) if has_events else []


def _reason(outcome: Outcome, time: float | None, sizeless: Array, subgroup: int) -> Reason:
    """Why a finding would be masked, as far as the page shows that anyway."""
    if sizeless[subgroup]:
        return Reason.SUBGROUP_SIZE if subgroup else Reason.FEW_PATIENTS
    if time is not None:
        return Reason.SUBGROUP_HORIZON if subgroup else Reason.HORIZON
    if subgroup:
        return Reason.SUBGROUP_OUTCOME
    return Reason.LEVEL if outcome.has_levels else Reason.OUTCOME


def _hidden(
    content: Content,
    rule: Rule,
    outcome: Outcome,
    counts: Array,
    in_window: Array,
    sizes: Array,
    sizeless: Array,
) -> tuple[Array, Array, Array]:
    """Which matched estimates are hidden, which crude ones, and which findings' events."""
    matchable, everyone = (counts[:, :, part].copy() for part in (0, 1))
    unmatched = everyone - matchable
    if outcome.has_curves:
        matchable[0, -1, _NON_EVENTS] = everyone[0, -1, _NON_EVENTS] = unmatched[0, -1] = 0
    crude_cells = np.concatenate([everyone, unmatched], axis=2)

    def with_companions(hidden: Array, cells: Array, rises: grids.Rises | None = None) -> Array:
        hidden = hidden | rule.small_rows(cells)
        if outcome.has_curves:
            return grids.along_time(rule, hidden, cells, sizes, rises)
        return grids.across_levels(rule, hidden, cells, sizes, everyone[0, :, _EVENTS].sum(axis=1))

    seed = rule.small_rows(everyone) | sizeless[:, None]
    seed[0] = rule.small(content.whole["pairs"])
    matched_cells = np.concatenate([matchable, in_window], axis=2)
    rises = partial(_rises, content, outcome) if content.analysis.treated_on else None
    matched = with_companions(seed, matched_cells, rises)
    eventless = matched.copy()
    if outcome.has_curves:
        eventless[:, -1] = grids.at_the_end(rule, matched, matched_cells, sizes)
    seed = matched.copy()
    seed[0] &= content.nearly_all_matched(rule.min_cell)
    crude_rises = rises and partial(_crude_rises, rises, everyone[..., _EVENTS])
    return matched, with_companions(seed, crude_cells, crude_rises), eventless


def _rises(content: Content, outcome: Outcome, earlier: int, later: int) -> Array:
    """In risk sets, one person's event can lie before a horizon and also after it."""

    def people(subgroup: str, arm: str) -> int:
        curve = content.tables.survival(subgroup, outcome.name, arm)
        return curve.people_between(outcome.at[earlier], outcome.at[later])

    return np.array([[people(row["subgroup"], arm) for arm in ARMS] for row in content.subgroups])


def _crude_rises(matched: grids.Rises, events: Array, earlier: int, later: int) -> Array:
    """Whoever lies behind a rise after matching lies behind the crude one too."""
    return np.asarray(np.maximum(matched(earlier, later), events[:, later] - events[:, earlier]))


def _in_full(content: Content, rule: Rule, finding: Finding, row: Row, counts: Array) -> Finding:
    """Add the figures that only a finding on the whole study has."""
    if finding.outcome.has_events and finding.time is None:
        matchable, everyone = counts
        hidden = finding.crude_masked or rule.small(*everyone, *(everyone - matchable))
        events = everyone[_EVENTS].astype(np.int64)
        texts = [f"{k:,}/{n:,}" for k, n in zip(events, content.both("n"), strict=True)]
        if hidden:
            texts = [masked(finding.crude_masked_for or Reason.CRUDE)] * len(ARMS)
        finding = replace(finding, crude_events=texts)
    finding = replace(finding, conditional=conditional(content, rule, finding, row))
    if finding.masked or not row["pairs"]:
        return finding
    return replace(
        finding,
        summary={name: row[name] for name in _SUMMARY},
        distributions=[
            content.tables.distribution(row, arm)
            for arm in ARMS
            if finding.outcome.has_distribution and phrases_of(content.analysis).has_matched_sets
        ],
    )
