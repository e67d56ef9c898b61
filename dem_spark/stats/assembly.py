"""Assemble every small table from the tallies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from dem_spark.matching.tallies import Tallies
from dem_spark.stats import cautions
from dem_spark.stats.attrition import Removed, attrition, attrition_warnings
from dem_spark.stats.balance import balance
from dem_spark.stats.distribution import Distribution, event_distribution, significant_shares
from dem_spark.stats.effects import crude_effects, effects
from dem_spark.stats.exact import Moments, real
from dem_spark.stats.follow_up import FollowUp
from dem_spark.stats.oddities import value_warnings
from dem_spark.stats.schemas import SCHEMAS, table
from dem_spark.stats.shapes import (
    Shapes,
    continuous_shapes,
    matched_sizes,
    measure_moments,
    slot_shapes,
)
from dem_spark.stats.summary import matching_figures, outcome_figures
from dem_spark.study.definition import ARMS, ESTIMANDS, Study
from dem_spark.study.layout import Layout, Status

Row = dict[str, Any]


@dataclass(frozen=True)
class Figures:
    tables: dict[str, pa.Table]
    warnings: list[str]
    identifiers: list[str]  # covariates whose values must not be shown


class _Part(NamedTuple):
    """The tallies of a subgroup, or of some rounds."""

    sizes: pd.DataFrame
    shapes: pd.DataFrame
    moments: pd.DataFrame


def figures(
    tallies: Tallies,
    follow_ups: Mapping[str, FollowUp],
    layout: Layout,
    left_out: Removed,
    values: Mapping[str, list[str]],
) -> Figures:
    """`values` has some of those of the outcomes whose `event` no patient has."""
    study = layout.study
    whole = _Part(
        tallies.sizes[tallies.sizes.status == Status.KEPT], tallies.shapes, tallies.moments
    )
    rows: dict[str, list[Row]] = {"summary": [], "effects": [], "crude": []}
    distributions = [SCHEMAS["distribution"].empty_table()]
    curves = [SCHEMAS["survival"].empty_table()]
    for scope, (subgroup, part) in enumerate(_subgroups(whole, tallies.subgroups)):
        matching = {"subgroup": subgroup, **_matching(part, study)}
        variables = list(_variables(part, layout))
        if not variables:
            rows["summary"].append(matching)
        for names, shapes, groups in variables:
            names = {"subgroup": subgroup, **names}
            timed = follow_ups.get(names["outcome"])
            summary = {**matching, **names, **outcome_figures(shapes, tested=not timed)}
            if timed:
                rows["summary"].append(summary)
                rows["effects"] += [{**names, **row} for row in timed.effects(scope, shapes)]
                rows["crude"] += [{**names, **row} for row in timed.crude(scope)]
                curves += timed.survival(scope, subgroup)
                continue
            if shapes.binary and matching["pairs"]:
                counts = [event_distribution(shapes, arm) for arm in ARMS]
                higher, lower = significant_shares(
                    counts[0], counts[1], matching["pairs"], study.alpha
                )
                summary |= {"share_significant_higher": higher, "share_significant_lower": lower}
                distributions += map(_distribution, [names, names], ARMS, counts)
            rows["summary"].append(summary)
            for estimand in ESTIMANDS:
                rows["effects"] += [{**names, **row} for row in _effects(shapes, estimand, study)]
            rows["crude"] += [{**names, **row} for row in _crude(groups, shapes.binary, study)]
    balanced = balance(tallies, layout)
    rows |= {
        "attrition": attrition(tallies.sizes, study, left_out),
        "balance": balanced.balance,
        "representation": balanced.representation,
        "rounds": list(_rounds(whole, follow_ups, layout)),
    }
    tables = {name: table(name, content) for name, content in rows.items()}
    tables["distribution"] = pa.concat_tables(distributions).combine_chunks()
    tables["survival"] = pa.concat_tables(curves).combine_chunks()
    warnings = [
        *attrition_warnings(left_out, study),
        *balanced.warnings,
        *value_warnings(tallies, rows["crude"], layout),
        *cautions.group_warnings(balanced.balance, study),
        *cautions.match_warnings(rows["summary"]),
        *cautions.event_warnings(rows["crude"], study, values),
        *(text for timed in follow_ups.values() for text in timed.warnings()),
        *cautions.effect_warnings(rows["effects"], study),
    ]
    return Figures(tables, warnings, balanced.identifiers)


def _subgroups(whole: _Part, names: list[str]) -> Iterator[tuple[str, _Part]]:
    yield "all", whole
    positions = [rows.groupby("subgroup").indices for rows in whole]
    for number, name in enumerate(names):
        parts = zip(whole, positions, strict=True)
        yield name, _Part(*(rows.iloc[found.get(number, [])] for rows, found in parts))


def _matching(part: _Part, study: Study) -> Row:
    everyone = {f"n_{arm}": int(part.sizes[f"n_{arm}"].sum()) for arm in ARMS}
    return {**everyone, **matching_figures(matched_sizes(part.sizes), study.estimand)}


def _variables(part: _Part, layout: Layout) -> Iterator[tuple[Row, Shapes, dict[str, Moments]]]:
    """Each outcome and level: its names, its matched clusters, and the whole of each group."""
    for outcome in layout.study.outcomes:
        for number, slot in enumerate(layout.slots):
            if slot.outcome == outcome.name:
                groups = {
                    arm: Moments.of_events(
                        int(part.sizes[f"{slot.column}_{arm}"].sum()),
                        int(part.sizes[f"n_{arm}"].sum()),
                    )
                    for arm in ARMS
                }
                shapes = slot_shapes(part.shapes[part.shapes.slot == number])
                yield {"outcome": outcome.name, "level": slot.level}, shapes, groups
        for measure in layout.continuous:
            if measure.name == outcome.name:
                groups = {arm: measure_moments(part.sizes, measure, arm) for arm in ARMS}
                yield {"outcome": outcome.name}, continuous_shapes(part.moments, measure), groups


def _effects(shapes: Shapes, estimand: str, study: Study) -> list[Row]:
    size = shapes.sum(shapes.h(estimand))
    means = {f"mean_{arm}": shapes.weighted_sum(estimand, arm) / size for arm in ARMS if size}
    return [
        {"estimand": estimand, **row, **means, "note": "; ".join(row["notes"]) or None}
        for row in effects(shapes, estimand, study.alpha)
    ]


def _crude(groups: dict[str, Moments], binary: bool, study: Study) -> list[Row]:
    totals: Row = {f"mean_{arm}": real(group.mean) for arm, group in groups.items()}
    if binary:
        totals |= {f"events_{arm}": int(group.sum) for arm, group in groups.items()}
    return [{**row, **totals} for row in crude_effects(groups, binary, study.alpha)]


def _distribution(names: Row, arm: str, counts: Distribution) -> pa.Table:
    labels = (names["subgroup"], names["outcome"], names["level"], arm)
    columns = [pa.repeat(pa.scalar(text, pa.string()), len(counts.probability)) for text in labels]
    columns += [pa.array(counts.events, pa.int64()), pa.array(counts.probability)]
    return pa.Table.from_arrays(columns, schema=SCHEMAS["distribution"])


def _rounds(whole: _Part, follow_ups: Mapping[str, FollowUp], layout: Layout) -> Iterator[Row]:
    study, before = layout.study, 0
    for number in range(len(study.relax) + 1):
        part = _Part(*(rows[rows["round"] <= number] if len(rows) else rows for rows in whole))
        matching = _matching(part, study)
        total = matching["pairs"]
        counts = {**matching, "round": number, "pairs": total - before, "pairs_total": total}
        before = total
        yield from [
            {**counts, **names, **timed.so_far(number, shapes)}
            if (timed := follow_ups.get(names["outcome"]))
            else {**counts, **names, **_effects(shapes, study.estimand, study)[0], "measure": None}
            for names, shapes, _ in _variables(part, layout)
        ] or [counts]
