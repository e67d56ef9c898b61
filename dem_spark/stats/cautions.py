"""Warnings about the figures, each said once however many rows it concerns."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic, Place
from dem_spark.reading.cleaning.vocabulary import alike
from dem_spark.stats.effects import ORDINARY
from dem_spark.stats.schemas import Row
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.rules import remedies
from dem_spark.study.values import ARMS, EMPTY
from dem_spark.study.words import listing, positions, suggest

# The paper's own registry, a third of which is matchable, stays above this.
_FEW_SHARE = 0.25
_UNTESTED = (
    "the outcome does not vary within any matched cluster, so a test that is not defined is null"
)


def match_warnings(summary: list[Row], analysis: Analysis) -> Iterator[Diagnostic]:
    whole = summary[0]
    if not whole["pairs"]:
        yield catalog.NO_MATCH(remedies=remedies(analysis))
        return
    if all(whole[f"matchable_{arm}"] < _FEW_SHARE * whole[f"n_{arm}"] for arm in ARMS):
        yield catalog.FEW_MATCHES(remedies=remedies(analysis))
    if empty := [Place(row["subgroup"]) for row in summary if not row["pairs"]]:
        yield catalog.EMPTY_SUBGROUPS(places=empty)
    yield from _doubts([row for row in summary if row.get("p_cmh", 0) is None], _UNTESTED)


def effect_warnings(effects: list[Row], analysis: Analysis) -> Iterator[Diagnostic]:
    """The notes of the study's own estimand. Those of the others stand in the tables alone."""
    concerned: dict[str, list[Row]] = defaultdict(list)
    for row in effects:
        for note in row["notes"] if row["estimand"] == analysis.estimand.name else ():
            if note not in ORDINARY:
                concerned[note].append(row)
    timed = (outcome for outcome in analysis.outcomes if outcome.time_unit)
    horizons = [[outcome.name, at, outcome.moment(at)] for outcome in timed for at in outcome.at]
    for note, rows in concerned.items():
        yield from _doubts(rows, note, horizons)


def _doubts(rows: list[Row], note: str, horizons: Sequence[list[Any]] = ()) -> Iterator[Diagnostic]:
    """One for the outcomes that are concerned as a whole, and one for those only in subgroups."""
    places = list(map(Place.of, rows))
    whole = dict.fromkeys(place for place in places if place.subgroup == "all")
    parts = [place for place in places if place._replace(subgroup="all") not in whole]
    for concerned in filter(None, (list(whole), parts)):
        yield catalog.DOUBTFUL_FINDINGS(places=concerned, note=note, horizons=list(horizons))


def group_warnings(balance: list[Row], study: Study) -> Iterator[Diagnostic]:
    """A value that `groups` misspells would stay apart in silence."""

    def letters(text: str) -> str:
        return re.sub("[^a-z0-9.-]", "", text.lower())

    for column, grouping in study.analysis.groups.items():
        if column not in study.analysis.covariates:  # `describe` shows it without its groups.
            continue
        levels = {row["level"] for row in balance if row["covariate"] == column}
        apart = {letters(level) for level in levels - {None, *grouping}} - {""}
        missed = [
            value for group in grouping.values() for value in group if letters(value) in apart
        ]
        if missed:
            yield catalog.MISSED_BY_GROUPS(column, listed=listing(missed))
        empty = [label for label in grouping if label not in levels]
        if empty and levels:
            yield catalog.EMPTY_GROUPS(column, groups=listing(empty))


def label_warnings(levels: list[Row], study: Study) -> Iterator[Diagnostic]:
    """One codebook may serve several studies, so these stop nothing. `levels` are of `balance`."""
    if unused := [
        name for name in study.report.labels if not positions(name, study.analysis.titled)
    ]:
        hint = next(filter(None, (suggest(name, study.analysis.titled) for name in unused)), "")
        yield catalog.UNUSED_LABELS(columns=listing(unused), hint=hint or " Check the spelling.")
    held = defaultdict(
        set, {study.analysis.treatment: {study.analysis.treated, str(study.analysis.control)}}
    )
    held[study.analysis.treatment].update(*study.analysis.pooled.values())
    for row in levels:
        held[row["covariate"]] |= {row["level"]} - {None, EMPTY}
    for column, values in held.items():
        given = {v: text for v, text in study.report.label(column).values.items() if v != EMPTY}
        if given and values:
            known = {alike(value) for value in values}
            used = {alike(value): text for value, text in given.items() if alike(value) in known}
            if not used:
                yield catalog.UNUSED_VALUE_LABELS(column, listed=listing(given))
            elif len(set(used.values())) < len(used):
                yield catalog.ONE_LABEL_TWICE(column)
