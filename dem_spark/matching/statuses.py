"""Warnings about the status of a time outcome, where any slip would be a competing event."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import pandas as pd

from dem_spark.matching.suspicions import nameable, unseen_values
from dem_spark.study.definition import Study
from dem_spark.study.layout import Layout, Status
from dem_spark.study.values import ARMS, EMPTY, Outcome
from dem_spark.study.words import UNKNOWN, fold, is_slip, listing, positions, suggest, truth

_NO_EVENT = re.compile(
    r"\b(lost|ltfu|censor|alive|living|emigr|moved|withdr|end of (study|follow)|study end)"
    r"|^(no |event.free)|^(na|none|-?99+)$"
)


def status_warnings(
    sizes: pd.DataFrame, competing: Mapping[str, Mapping[str, int]], layout: Layout
) -> Iterator[str]:
    for stem, outcome in layout.outcomes("time").items():
        others = competing.get(outcome.name, {})
        yield from _incomplete(sizes, stem, outcome)
        yield from _unseen(sizes, stem, outcome, others, layout.study)
        yield from _odd_causes(outcome, others, layout.study)


def _incomplete(sizes: pd.DataFrame, stem: str, outcome: Outcome) -> Iterator[str]:
    """Leaving out those without the event inflates every risk."""
    kept = sizes[sizes.status == Status.KEPT]
    events = sum(kept[f"{stem}_events_{arm}"].sum() for arm in ARMS)
    lacking = sizes.status.isin([Status.MISSING_OUTCOMES, Status.MISSING_SOME_OUTCOMES]).any()
    if sizes[f"max_{stem}_untimed"].max():
        columns = " or ".join(f"'{name}'" for name in (outcome.since, outcome.time) if name)
        yield (
            f"Some rows have a status in '{outcome.name}' but nothing in {columns}, and were left "
            "out. If only those with the event have a time, the risks are too high: a censored "
            "patient needs the time at which they were last seen."
        )
    elif lacking and events == kept.n_patients.sum() > 0:
        yield (
            f"Every patient with a status in '{outcome.name}' has the event, and the others were "
            f"left out. If an empty cell means no event, give `event`, and {EMPTY} as `censored`."
        )


def _unseen(
    sizes: pd.DataFrame, stem: str, outcome: Outcome, others: Mapping[str, int], study: Study
) -> Iterator[str]:
    unseen = unseen_values(sizes, stem, outcome)
    if unseen and others:
        named = nameable(others, study)
        yield (
            f"No row has {listing(unseen)} in '{outcome.name}', and what is in neither `event` nor "
            f"`censored` counts as a competing event: {listing(named) or 'some rare values'}."
            + (suggest(unseen[0], named) or " Check the spelling.")
        )


def _odd_causes(outcome: Outcome, others: Mapping[str, int], study: Study) -> Iterator[str]:
    listed = [fold(value) for value in outcome.listed]
    odd = [value for value in others if _is_odd(fold(value), listed)]
    if odd and not positions(outcome.name, study.analysis.verbatim):
        named = [value for value in nameable(others, study) if value in odd]
        yield (
            f"In '{outcome.name}', {listing(named) or 'a value'} counts as a competing event, "
            "after which the event cannot happen, but does not read like one. List it in "
            "`censored`, `event` or `na`. If it is meant, list the column in `verbatim`."
        )


def _is_odd(word: str, listed: list[str]) -> bool:
    bare = word.strip(".,;:!'\"")
    # Among numbers, 0 and 1 are codes like any other.
    respelt = not word.isdigit() and truth(word) in {truth(known) for known in listed} - {None}
    slip = any(bare == known or is_slip(known, bare) for known in listed)
    return bool(respelt or slip or _NO_EVENT.search(word) or UNKNOWN.fullmatch(word))
