"""What the scan shows to be probably a mistake, although it may be meant.

The signs ride on the one scan. Only to name the values behind a sign are the patients read again.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pandas as pd
from pyspark.sql import functions as F

from dem_spark.engine.kinds import literal, shown
from dem_spark.matching.cohort import classified
from dem_spark.reading.source import Patients
from dem_spark.reading.where.syntax import parse
from dem_spark.reading.where.terms import DATE_AS_NUMBER, NEAR_MISS
from dem_spark.study.definition import Study
from dem_spark.study.layout import Layout, Status
from dem_spark.study.values import ARMS, EMPTY, Outcome
from dem_spark.study.words import listing, suggest

_NAMED_AT_MOST = 10
_WATCHED_AT_MOST = 50


def watched(patients: Patients, study: Study) -> dict[str, str]:
    """For `Layout.watched`. The extremes of a hash tell whether there are several values."""
    found: dict[str, str] = {}
    for i, outcome in enumerate(study.analysis.outcomes):
        if outcome.time:
            lost = f"{Status.MISSING_OUTCOMES:d}, {Status.MISSING_SOME_OUTCOMES:d}"
            untimed = f"status IN ({lost}) AND y{i} IS NOT NULL AND t{i} IS NULL"
            found[f"max_y{i}_untimed"] = f"CAST({untimed} AS INT)"
            found |= {} if outcome.is_yes_no else _sightings(patients, outcome, i)
        elif outcome.event and not outcome.no_event:
            kind = patients.kind(outcome.name)
            value = f"o{i}" if kind == "integer" else shown(f"o{i}", kind)
            # Within 52 bits, which a double holds.
            other = f"CASE WHEN status = 0 AND y{i} = 0 THEN xxhash64({value}) % {2**52} END"
            found |= {f"min_y{i}": other, f"max_y{i}": other}
        elif outcome.event and len(outcome.listed) <= _NAMED_AT_MOST:
            found[f"max_y{i}_unlisted"] = (
                f"CAST(chosen AND o{i} IS NOT NULL AND y{i} IS NULL AS INT)"
            )
            found |= _sightings(patients, outcome, i)
    if patients.has_hints:
        found |= {"min_doubt": "doubt", "max_doubt": "doubt"}
    return found


def _sightings(patients: Patients, outcome: Outcome, i: int) -> dict[str, str]:
    """Whether any row has each of the values that the outcome lists."""
    value = shown(f"o{i}", patients.kind(outcome.name))
    return {
        f"max_y{i}_has{j}": f"CAST({value} <=> {literal(text)} AS INT)"
        for j, text in enumerate(outcome.listed[:_WATCHED_AT_MOST])
    }


def unseen_values(sizes: pd.DataFrame, stem: str, outcome: Outcome) -> list[str]:
    """Those of `_sightings` that no row has."""
    return [
        value
        for j, value in enumerate(outcome.listed)
        if (seen := f"max_{stem}_has{j}") in sizes and value != EMPTY and not sizes[seen].max()
    ]


def has_near_miss(sizes: pd.DataFrame) -> bool:
    return "min_doubt" in sizes and sizes.min_doubt.min() == NEAR_MISS


def scan_warnings(sizes: pd.DataFrame, patients: Patients, layout: Layout) -> Iterator[str]:
    study, kept = layout.study, sizes[sizes.status == Status.KEPT]
    names = listing(parse(study.input.where).names)
    if has_near_miss(sizes):
        yield (
            f"`where` would choose other rows if case and spaces did not count in {names}, or "
            "digits were compared as numbers. Typed input keeps its text as it is: compare "
            "lower(trim(COLUMN)), or a number without quotes. If it is meant, list the column in "
            "`verbatim`."
        )
    if patients.has_hints and sizes.max_doubt.max() == DATE_AS_NUMBER:  # so in every row
        yield (
            f"`where` compares a year with numbers that look like dates, such as 20131231, in "
            f"{names}. Write a whole date in quotes, such as '2013-01-01', or year(COLUMN)."
        )
    for i, outcome in enumerate(study.analysis.outcomes):
        if f"max_y{i}_unlisted" in sizes and sizes[f"max_y{i}_unlisted"].max() and _events(kept, i):
            yield from _unseen(sizes, patients, study, i)
        if f"min_y{i}" not in sizes or not _events(kept, i):
            continue
        if kept[f"min_y{i}"].astype(float).min() < kept[f"max_y{i}"].astype(float).max():
            values = common_values(
                patients, study, f"o{i}", outcome.name, f"status = 0 AND y{i} = 0"
            )
            yield (
                f"Several values of '{outcome.name}' count as no event"
                f"{f': {listing(values)}' if values else ''}. List those that do in `no_event`, "
                "and any other is then missing."
            )


def _unseen(sizes: pd.DataFrame, patients: Patients, study: Study, i: int) -> Iterator[str]:
    outcome = study.analysis.outcomes[i]
    if unseen := unseen_values(sizes, f"y{i}", outcome):
        others = common_values(patients, study, f"o{i}", outcome.name, f"chosen AND y{i} IS NULL")
        yield (
            f"No row has {listing(unseen)} in '{outcome.name}', and {listing(others) or 'others'}, "
            f"in neither `event` nor `no_event`, count as missing.{suggest(unseen[0], others)}"
        )


def outcome_values(sizes: pd.DataFrame, patients: Patients, layout: Layout) -> dict[str, list[str]]:
    """Of each outcome whose `event` no patient has."""
    study, kept = layout.study, sizes[sizes.status == Status.KEPT]
    return {
        outcome.name: common_values(patients, study, f"o{i}", outcome.name, "chosen")
        for i, outcome in enumerate(study.analysis.outcomes)
        if outcome.event and not outcome.time and not _events(kept, i)
    }


def common_values(
    patients: Patients, study: Study, column: str, name: str, among: str
) -> list[str]:
    """The commonest few. None of what could be an identifier or free text, named by mistake."""
    rows = classified(patients, study).where(f"{among} AND {column} IS NOT NULL")
    values = rows.groupBy(F.expr(f"{shown(column, patients.kind(name))} AS value"))
    counts = values.agg(F.expr("sum(coalesce(patients, 1)) AS n"))
    found = counts.orderBy(F.desc("n"), "value").limit(_NAMED_AT_MOST + 1).collect()
    return nameable(dict(map(tuple, found)), study)


def nameable(counts: Mapping[str, int], study: Study) -> list[str]:
    found = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    many = len(found) > _NAMED_AT_MOST or (len(found) > 2 and found[0][1] == 1)
    least = max(study.report.min_cell, 20) if many else 0
    return sorted(v for v, n in found[:_NAMED_AT_MOST] if n >= least and len(v) <= 40)


def _events(kept: pd.DataFrame, outcome: int) -> int:
    return sum(int(kept[f"y{outcome}_events_{arm}"].sum()) for arm in ARMS)
