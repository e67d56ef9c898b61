"""Warnings about the figures, each said once however many rows it concerns."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from dem_spark.reading.cleaning.vocabulary import alike
from dem_spark.stats.effects import NO_PAIRS
from dem_spark.study.definition import Study
from dem_spark.study.values import ARMS, EMPTY
from dem_spark.study.words import Notice, listing, number_text, positions, suggest

Rows = list[dict[str, Any]]

# The paper's own registry, a third of which is matchable, stays above this.
_FEW_SHARE = 0.25
FEW_MATCHES = "Few patients have an exact match"
_ADVICE = (
    "`dem-spark diagnose RESULT` or result.diagnose() shows which covariate costs the matches; "
    "then use fewer covariates, wider `bins`, `groups` or `relax`."
)


def match_warnings(whole: Mapping[str, Any]) -> list[str]:
    if not whole["pairs"]:
        return [f"No patient has a match, so there are 0 pairs and no estimates. {_ADVICE}"]
    if all(whole[f"matchable_{arm}"] < _FEW_SHARE * whole[f"n_{arm}"] for arm in ARMS):
        return [
            f"{FEW_MATCHES}: under a quarter of each group. The groups may differ "
            f"systematically, and the result describes only the matchable. {_ADVICE}"
        ]
    return []


def subgroup_warnings(summary: Rows) -> list[str]:
    if not summary[0]["pairs"]:
        return []
    found = []
    empty = list(dict.fromkeys(row["subgroup"] for row in summary if not row["pairs"]))
    if empty:
        found.append(f"There are no pairs, and so no estimates, in {listing(empty, 3)}.")
    untested = [row for row in summary if row.get("p_cmh", 0) is None]
    return found + [
        f"For {subject}, the outcome does not vary within any matched cluster, so a test that is "
        "not defined is null."
        for subject in _subjects(untested)
    ]


def effect_warnings(effects: Rows, study: Study) -> list[str]:
    """For the study's own estimand. The others' notes stand in `effects` alone."""
    concerned: dict[str, Rows] = defaultdict(list)
    for row in effects:
        for note in row["notes"] if row["estimand"] == study.analysis.estimand else ():
            if note != NO_PAIRS:
                concerned[note].append(row)
    return [f"For {who}, {note}." for note, rows in concerned.items() for who in _subjects(rows)]


def event_warnings(crude: Rows, study: Study, values: Mapping[str, list[str]]) -> list[str]:
    """`values` has some of those that an outcome holds, where they are known."""
    risks = {
        row["outcome"]: {row[f"mean_{arm}"] for arm in ARMS} - {None}
        for row in crude
        if row["subgroup"] == "all"
    }
    found = []
    for outcome in (
        outcome for outcome in study.analysis.outcomes if outcome.event and not outcome.time
    ):
        if risks[outcome.name] <= {0}:
            held = values.get(outcome.name, [])
            found.append(
                f"No patient has the `event` value {listing(outcome.event)} in '{outcome.name}'."
                + (f" It holds {listing(held, 10)}." if held else "")
                + (suggest(outcome.event[0], held) or " Check its spelling.")
            )
        elif risks[outcome.name] == {1}:
            found.append(
                f"Every patient with a value in '{outcome.name}' has the event. Check `no_event`; "
                f"if an empty cell means no event, set `no_event` to {EMPTY}."
            )
    return found


def group_warnings(balance: Rows, study: Study) -> list[str]:
    """A value that `groups` misspells would stay apart in silence."""

    def letters(text: str) -> str:
        return re.sub("[^a-z0-9.-]", "", text.lower())

    found = []
    for column, grouping in study.analysis.groups.items():
        levels = {row["level"] for row in balance if row["covariate"] == column}
        apart = {letters(level) for level in levels - {None, *grouping}} - {""}
        missed = [
            value for group in grouping.values() for value in group if letters(value) in apart
        ]
        if missed:
            found.append(
                f"`groups` lists {listing(missed)}, but '{column}' has such values in another "
                "spelling, which were not merged. List them as `balance` spells them."
            )
        empty = [label for label in grouping if label not in levels]
        if empty and levels:
            found.append(f"No patient is in the `groups` {listing(empty)} of '{column}'.")
    return found


def label_warnings(levels: Rows, study: Study) -> Iterator[str]:
    """One codebook may serve several studies, so these stop nothing. `levels` are of `balance`."""
    if unused := [
        name for name in study.report.labels if not positions(name, study.analysis.columns)
    ]:
        hint = next(filter(None, (suggest(name, study.analysis.columns) for name in unused)), "")
        said = f"`labels` names {listing(unused)}, which the study does not use."
        yield Notice(said + (hint or " Check the spelling."))
    held = defaultdict(
        set, {study.analysis.treatment: {study.analysis.treated, str(study.analysis.control)}}
    )
    for row in levels:
        held[row["covariate"]] |= {row["level"]} - {None, EMPTY}
    for column, values in held.items():
        given = {v: text for v, text in study.report.label(column).values.items() if v != EMPTY}
        if given and values:
            known = {alike(value) for value in values}
            used = {alike(value): text for value, text in given.items() if alike(value) in known}
            if not used:
                yield Notice(
                    f"No patient has the values {listing(given)} that `labels` names for "
                    f"'{column}'. Name them as the input has them."
                )
            elif len(set(used.values())) < len(used):
                yield (
                    f"`labels` gives several values of '{column}' one name, but they stay apart. "
                    "Give each its own. To join a covariate's values, use `groups`."
                )


def _subjects(rows: Rows) -> list[str]:
    """The outcomes that are concerned as a whole, and then those that are only in subgroups."""

    def name(row: dict[str, Any]) -> str:
        if row.get("time") is not None:
            return f"{row['outcome']} at {number_text(row['time'])}"
        return row["outcome"] if row.get("level") is None else f"{row['outcome']} = {row['level']}"

    whole = dict.fromkeys(name(row) for row in rows if row["subgroup"] == "all")
    parts = [row for row in rows if name(row) not in whole]
    found = [listing(whole, 3)] if whole else []
    if parts:
        outcomes = dict.fromkeys(map(name, parts))
        subgroups = dict.fromkeys(row["subgroup"] for row in parts)
        some = "one or more of " * (len(outcomes) > 1 and len(subgroups) > 1)
        found.append(f"{listing(outcomes, 3)} in {some}{listing(subgroups, 3)}")
    return found
