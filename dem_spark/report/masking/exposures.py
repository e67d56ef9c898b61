"""What the odds ratios of a case-control study give away beyond their own level's counts."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from dem_spark.checks.diagnostic import Place
from dem_spark.reading.names import Rank
from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.conditional import discordant_pairs
from dem_spark.report.masking.content import Content
from dem_spark.report.reasons import Reason
from dem_spark.report.shown import Finding
from dem_spark.stats.conditional import MH_ODDS_RATIO
from dem_spark.stats.measure import Measure
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.study.values import ARMS


def exposures(content: Content, rule: Rule, findings: list[Finding]) -> list[Finding]:
    """The findings with those further masks, and each exposure's levels in Table 1's order."""
    rows = {Place.of(row): row for row in content.summary}
    by_exposure: dict[tuple[str, str], list[Finding]] = defaultdict(list)
    for finding in findings:
        by_exposure[finding.subgroup, finding.outcome.name].append(finding)
    ordered: list[Finding] = []
    pairs: dict[Place, Array] = {}
    for levels in by_exposure.values():
        levels.sort(key=lambda finding: _rank(content, finding))
        pairs |= _pairs_by_kind(content, levels, rows)
        shown = [_with_shares(content, finding, rows[_place(finding)]) for finding in levels]
        ordered += _behind_the_reference(shown)
    few = _with_few_pairs(content, rule, ordered, pairs, rows)
    return [_hidden(f, Reason.DISCORDANT) if _place(f) in few else f for f in ordered]


def _rank(content: Content, finding: Finding) -> tuple[bool, Rank]:
    """A level that is not named comes last, since its place would hint at its name."""
    level = finding.outcome.name, str(finding.level)
    return level in content.names.withheld, content.names.rank(*level)


def _place(finding: Finding) -> Place:
    return Place(finding.subgroup, *finding.variable)


def _blank(rows: dict[Measure, Row]) -> dict[Measure, Row]:
    return {measure: dict.fromkeys(row) for measure, row in rows.items()}


def _hidden(finding: Finding, reason: Reason) -> Finding:
    """Its counts stay, since only its estimates tell too much."""
    return replace(
        finding, effects=_blank(finding.effects), masked_for=finding.masked_for or reason
    )


def _with_shares(content: Content, finding: Finding, row: Row) -> Finding:
    if not finding.summary:
        return finding
    shares = finding.outcome.events(content.tables, row, None)[0] / content.both("matchable", row)
    return replace(finding, summary={f"mean_{a}": s for a, s in zip(ARMS, shares, strict=True)})


def _behind_the_reference(levels: list[Finding]) -> list[Finding]:
    """A level's counts and its odds ratio give the counts of the reference."""
    reference = next((finding for finding in levels if finding.is_reference), None)
    if reference and reference.masked_for:
        levels = [
            replace(f, effects=_blank(f.effects), masked_for=Reason.REFERENCE)
            if reference.masked_for is Reason.LEVEL
            else _hidden(f, reference.masked_for)
            for f in levels
        ]
    if reference and (reason := reference.crude_masked_for):
        levels = [
            replace(f, crude=_blank(f.crude), crude_masked_for=f.crude_masked_for or reason)
            for f in levels
        ]
    return levels


def _pairs_by_kind(
    content: Content, levels: list[Finding], rows: dict[Place, Row]
) -> dict[Place, Array]:
    """Where clusters are pairs: for each level, the counts of pairs that its estimates give.

    They are the pairs in which it meets the reference, either way round, the level's other
    patients, and the reference's other patients, also less those that any level accounts for.
    """
    exposed = {
        _place(f): f.outcome.events(content.tables, rows[_place(f)], None)[0].round()
        for f in levels
    }
    compared = [_place(finding) for finding in levels if not finding.is_reference]
    if not compared:
        return {}
    row = rows[compared[0]]
    matchable = content.both("matchable", row)
    unexposed = matchable - sum(exposed[place] for place in compared)
    discordant = {}
    for place in compared:
        estimate = content.tables.estimates("conditional", None, place)[MH_ODDS_RATIO.name]
        counts = discordant_pairs(estimate, row)
        are_pairs = (matchable == row["matched_clusters"]).all()
        if estimate["estimate"] is None and are_pairs and len(compared) == 1:
            # The note says that one side has none, so the other has the groups' difference.
            counts = np.maximum(exposed[place] - exposed[place][::-1], 0)
        if counts is not None:
            discordant[place] = counts.round()
    left = unexposed - sum(counts[::-1] for counts in discordant.values())
    return {
        place: np.concatenate([counts, exposed[place] - counts, unexposed - counts[::-1], left])
        for place, counts in discordant.items()
    }


def _with_few_pairs(
    content: Content,
    rule: Rule,
    findings: list[Finding],
    pairs: dict[Place, Array],
    rows: dict[Place, Row],
) -> set[Place]:
    """The subgroups' pairs add up to the whole study's, so a small count needs companions."""
    by_variable = defaultdict(list)
    for finding in (finding for finding in findings if not finding.is_reference):
        by_variable[finding.variable].append(finding)
    few: set[Place] = set()
    for same in by_variable.values():
        places = list(map(_place, same))
        if not (known := [pairs[place] for place in places if place in pairs]):
            continue
        cells = np.array([pairs.get(place, np.zeros_like(known[0])) for place in places])
        hidden = rule.small_rows(cells) | [finding.masked for finding in same]
        sizes = np.array([content.both("n", rows[place]).sum() for place in places])
        hidden[1:] = rule.enough(hidden[1:] | hidden[0], cells[1:], sizes[1:])
        few.update(place for place, is_hidden in zip(places, hidden, strict=True) if is_hidden)
    return few
