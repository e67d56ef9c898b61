"""The matched and the crude estimates, which are masked together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from dem_spark.report.masking import grids
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.shown import MASKED, Finding, Row
from dem_spark.stats.shapes import Array
from dem_spark.study.values import ARMS, Outcome


def _columns(names: str) -> list[str]:
    return list(dict.fromkeys(name.replace("*", arm) for name in names.split() for arm in ARMS))


_CRUDE = _columns("estimate ci_low ci_high")
_EFFECT = _CRUDE + _columns(
    "p_value mean_* e_value e_value_limit p_interaction degrees_of_freedom note"
)
_SUMMARY = _columns(
    "pairs expected_* mean_* variance_* min_* max_* p_chi2 share_significant_lower "
    "share_significant_higher"
)
# The last axis of the counts has both groups' patients, events and non-events.
_EVENTS, _NON_EVENTS = slice(2, 4), slice(4, 6)

Cell = tuple[Row, float | None]  # a row of `summary`, and a horizon


def findings(content: Content, rule: Rule, levels: Collection[tuple[str, str]]) -> list[Finding]:
    """`levels` are those that Table 1 hides after matching, with their columns."""
    subgroups = [list(own) for _, own in groupby(content.summary, lambda row: row["subgroup"])]
    firsts = [own[0] for own in subgroups]
    sizes = np.array([content.both("n", row).sum() for row in firsts])
    sizeless = _hidden_sizes(content, rule, firsts, sizes, levels)
    pairs = [
        MASKED if hidden and row["subgroup"] != "all" else rule.text(row["pairs"])
        for row, hidden in zip(firsts, sizeless, strict=True)
    ]
    found: list[list[Finding]] = [[] for _ in subgroups]
    for outcome in content.analysis.outcomes:
        times = (*outcome.at, None)
        grid = [
            [(row, time) for row in own if row["outcome"] == outcome.name for time in times]
            for own in subgroups
        ]
        for subgroup, finding in _of_outcome(content, rule, outcome, grid, sizes, sizeless):
            found[subgroup].append(replace(finding, pairs=pairs[subgroup]))
    return [finding for own in found for finding in own]


def _hidden_sizes(
    content: Content, rule: Rule, rows: list[Row], sizes: Array, levels: Collection[tuple[str, str]]
) -> Array:
    """The subgroups whose pairs no outcome may show."""
    cells = np.array(
        [[*content.both("n", r), *content.both("matchable", r), r["pairs"]] for r in rows]
    )
    hidden = rule.small_rows(cells)
    hidden |= hidden[0]
    # Table 1 gives the totals of a `by` column that it describes.
    described = {row["covariate"] for row in content.characteristics}
    families = defaultdict(list, {("", ""): list(range(1, len(rows)))})
    for number, row in enumerate(rows):
        for pair in content.names.split(row["subgroup"]):
            hidden[number] |= pair in levels
            families[pair] += [number] * (pair[0] in described)
    before = -1
    while before != hidden.sum():
        before = hidden.sum()
        for own in filter(None, families.values()):
            hidden[own] = rule.enough(hidden[own], cells[own], sizes[own])
    return hidden


def _counts(content: Content, outcome: Outcome, row: Row, time: float | None) -> list[Array]:
    """Of the matchable patients, and of all."""
    sizes = [content.both(what, row) for what in ("matchable", "n")]
    crude = next(iter(content.crude(row, time).values()))
    is_sum = outcome.kind == "continuous"
    everyones = content.both("mean", crude) * sizes[1] if is_sum else content.both("events", crude)
    events = [np.array(content.matchable_events(row, time)), everyones]
    return [np.concatenate([n, k, n - k]) for n, k in zip(sizes, events, strict=True)]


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
    counts = np.array([[_counts(content, outcome, *cell) for cell in own] for own in grid])
    if outcome.kind == "continuous":
        counts = _as_counts(counts)
    matched, crude = _hidden(content, rule, outcome, counts, sizes, sizeless)
    untested = np.asarray(matched.any(axis=0))  # an interaction would tell of a masked subgroup
    for (subgroup, place), masked in np.ndenumerate(matched):
        (row, time), tested = grid[subgroup][place], not untested[place]
        finding = Finding(
            outcome,
            row["level"],
            time,
            row["subgroup"],
            content.names,
            pairs="",
            effects={
                measure: _copied(own, _EFFECT, masked) | ({} if tested else {"p_interaction": None})
                for measure, own in content.effects(row, time).items()
            },
            crude={
                measure: _copied(own, _CRUDE, crude[subgroup, place])
                for measure, own in content.crude(row, time).items()
            },
            masked=bool(masked),
            crude_masked=bool(crude[subgroup, place]),
        )
        yield (
            subgroup,
            finding if subgroup else _in_full(content, rule, finding, row, counts[0, place]),
        )


def _as_counts(sums: Array) -> Array:
    """A continuous outcome has events too if it holds counts, and non-events if only 0 and 1."""
    counts = sums.round()
    if not np.allclose(sums, counts, rtol=0, atol=1e-6) or (counts[..., _EVENTS] < 0).any():
        counts[..., _EVENTS] = counts[..., _NON_EVENTS] = 0
    elif (counts[..., _NON_EVENTS] < 0).any():
        counts[..., _NON_EVENTS] = 0
    return counts


def _hidden(
    content: Content, rule: Rule, outcome: Outcome, counts: Array, sizes: Array, sizeless: Array
) -> tuple[Array, Array]:
    """The matched estimates, and the crude ones."""
    matchable, everyone = (counts[:, :, part].round() for part in (0, 1))
    unmatched = everyone - matchable
    if outcome.time:
        matchable[0, -1, _NON_EVENTS] = everyone[0, -1, _NON_EVENTS] = unmatched[0, -1] = 0
    crude_cells = np.concatenate([everyone, unmatched], axis=2)

    def with_companions(hidden: Array, cells: Array) -> Array:
        hidden = hidden | rule.small_rows(cells)
        if outcome.time:
            return grids.along_time(rule, hidden, cells, sizes)
        return grids.across_levels(rule, hidden, cells, sizes, everyone[0, :, _EVENTS].sum(axis=1))

    seed = rule.small_rows(everyone) | sizeless[:, None]
    seed[0] = rule.small(content.whole["pairs"])
    matched = with_companions(seed, matchable)
    seed = matched.copy()
    seed[0] &= content.nearly_all_matched(rule.min_cell)
    return matched, with_companions(seed, crude_cells)


def _copied(row: Row, names: list[str], masked: object) -> Row:
    return {"measure": row["measure"]} | {name: None if masked else row[name] for name in names}


def _in_full(content: Content, rule: Rule, finding: Finding, row: Row, counts: Array) -> Finding:
    """Of the whole study."""
    if finding.outcome.kind != "continuous" and finding.time is None:
        matchable, everyone = counts
        hidden = finding.crude_masked or rule.small(*everyone, *(everyone - matchable))
        events = content.both("events", content.crude(row, None)[finding.measure])
        texts = [f"{k:,}/{n:,}" for k, n in zip(events, content.both("n"), strict=True)]
        finding = replace(finding, crude_events=[MASKED] * 2 if hidden else texts)
    if finding.masked or not row["pairs"]:
        return finding
    return replace(
        finding,
        summary={name: row[name] for name in _SUMMARY},
        distributions=[content.distribution(row, arm) for arm in ARMS if finding.has_distribution],
    )
