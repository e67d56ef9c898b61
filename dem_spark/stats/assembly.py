"""Assemble every small table from the tallies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from dem_spark.matching.tallies import CRUDE, Tallies
from dem_spark.stats import cautions
from dem_spark.stats.attrition import Removed, attrition, attrition_warnings
from dem_spark.stats.balance import balance
from dem_spark.stats.distribution import Distribution, event_distribution, significant_shares
from dem_spark.stats.effects import crude_effects, effects
from dem_spark.stats.exact import Moments, real
from dem_spark.stats.follow_up import FollowUp
from dem_spark.stats.imbalance import imbalance_warnings
from dem_spark.stats.interaction import add_interactions
from dem_spark.stats.oddities import value_warnings
from dem_spark.stats.schemas import SCHEMAS, table
from dem_spark.stats.shapes import (
    Array,
    Shapes,
    continuous_shapes,
    matched_sizes,
    measure_moments,
    slot_shapes,
)
from dem_spark.stats.sites import SiteOutcome, Sites
from dem_spark.stats.summary import matching_figures, outcome_figures
from dem_spark.study.definition import Study
from dem_spark.study.layout import Layout, Status
from dem_spark.study.values import ARMS, ESTIMANDS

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
    sites: pd.DataFrame


class _Variable(NamedTuple):
    """An outcome, or one level of it, in a part."""

    names: Row
    shapes: Shapes  # its matched clusters
    groups: dict[str, Moments]  # the whole of each group
    column: str  # the stem of its totals
    sites: Sites | None

    def site_outcome(self, weighting: str) -> SiteOutcome | None:
        return self.sites.outcome(weighting, self.column) if self.sites else None

    def site_weights(self, weighting: str) -> Array | None:
        return self.sites.weights(weighting) if self.sites else None


def figures(
    tallies: Tallies,
    follow_ups: Mapping[str, FollowUp],
    layout: Layout,
    left_out: Removed,
    values: Mapping[str, list[str]],
) -> Figures:
    """`values` has some of those of the outcomes whose `event` no patient has."""
    study = layout.study
    kept = tallies.sizes[tallies.sizes.status == Status.KEPT]
    whole = _Part(kept, tallies.shapes, tallies.moments, tallies.sites)
    rows: dict[str, list[Row]] = {"summary": [], "effects": [], "crude": []}
    distributions = [SCHEMAS["distribution"].empty_table()]
    curves = [SCHEMAS["survival"].empty_table()]
    for scope, (subgroup, part) in enumerate(_subgroups(whole, tallies.subgroups)):
        matching = {"subgroup": subgroup, **_matching(part, study)}
        variables = list(_variables(part, layout))
        if not variables:
            rows["summary"].append(matching)
        for variable in variables:
            names, shapes = {"subgroup": subgroup, **variable.names}, variable.shapes
            timed = follow_ups.get(names["outcome"])
            summary = {**matching, **names, **outcome_figures(shapes, tested=not timed)}
            if timed:
                rows["summary"].append(summary)
                matched = timed.effects(
                    scope, shapes, variable.site_weights(study.analysis.estimand)
                )
                crude = timed.crude(scope, variable.site_weights(CRUDE))
                rows["effects"] += [{**names, **row} for row in matched]
                rows["crude"] += [{**names, **row} for row in crude]
                curves += timed.survival(scope, subgroup)
                continue
            if shapes.binary and matching["pairs"]:
                counts = [event_distribution(shapes, arm) for arm in ARMS]
                higher, lower = significant_shares(
                    counts[0], counts[1], matching["pairs"], study.analysis.alpha
                )
                summary |= {"share_significant_higher": higher, "share_significant_lower": lower}
                distributions += map(_distribution, [names, names], ARMS, counts)
            rows["summary"].append(summary)
            for estimand in ESTIMANDS:
                rows["effects"] += [{**names, **row} for row in _effects(variable, estimand, study)]
            rows["crude"] += [{**names, **row} for row in _crude(variable, study)]
    if study.analysis.by:
        add_interactions(rows["effects"])
    balanced = balance(tallies, layout)
    rows |= {
        "attrition": attrition(tallies.sizes, study.analysis, left_out),
        "balance": balanced.balance,
        "levels": balanced.levels,
        "representation": balanced.representation,
        "rounds": list(_rounds(whole, follow_ups, layout)),
    }
    tables = {name: table(name, content) for name, content in rows.items()}
    tables["distribution"] = pa.concat_tables(distributions).combine_chunks()
    tables["survival"] = pa.concat_tables(curves).combine_chunks()
    warnings = [
        *attrition_warnings(left_out, study.analysis),
        *balanced.warnings,
        *value_warnings(tallies, rows["crude"], layout),
        *cautions.label_warnings(balanced.balance + balanced.levels, study),
        *cautions.group_warnings(balanced.balance, study),
        *imbalance_warnings(balanced.balance + balanced.levels, study.analysis),
        *cautions.match_warnings(rows["summary"][0]),
        *cautions.subgroup_warnings(rows["summary"]),
        *cautions.event_warnings(rows["crude"], study, values),
        *(text for timed in follow_ups.values() for text in timed.warnings()),
        *cautions.effect_warnings(rows["effects"], study),
    ]
    return Figures(tables, warnings, balanced.identifiers)


def _subgroups(whole: _Part, names: list[str]) -> Iterator[tuple[str, _Part]]:
    yield "all", whole
    positions: list[dict[int, Array]] = [
        rows.groupby("subgroup").indices if len(rows) else {} for rows in whole
    ]
    for number, name in enumerate(names):
        parts = zip(whole, positions, strict=True)
        yield name, _Part(*(rows.iloc[found.get(number, [])] for rows, found in parts))


def _matching(part: _Part, study: Study) -> Row:
    everyone = {f"n_{arm}": int(part.sizes[f"n_{arm}"].sum()) for arm in ARMS}
    return {**everyone, **matching_figures(matched_sizes(part.sizes), study.analysis.estimand)}


def _variables(part: _Part, layout: Layout) -> Iterator[_Variable]:
    sites = Sites(part.sites) if len(part.sites) else None
    for outcome in layout.analysis.outcomes:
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
                names = {"outcome": outcome.name, "level": slot.level}
                yield _Variable(names, shapes, groups, slot.column, sites)
        for measure in layout.continuous:
            if measure.name == outcome.name:
                groups = {arm: measure_moments(part.sizes, measure, arm) for arm in ARMS}
                shapes = continuous_shapes(part.moments, measure)
                yield _Variable({"outcome": outcome.name}, shapes, groups, measure.column, sites)


def _effects(variable: _Variable, estimand: str, study: Study) -> list[Row]:
    shapes = variable.shapes
    size = shapes.sum(shapes.h(estimand))
    means = {f"mean_{arm}": shapes.weighted_sum(estimand, arm) / size for arm in ARMS if size}
    return [
        {"estimand": estimand, **row, **means, "note": "; ".join(row["notes"]) or None}
        for row in effects(shapes, estimand, study.analysis.alpha, variable.site_outcome(estimand))
    ]


def _events(variable: _Variable) -> Row:
    """Of the matchable patients, with no weights."""
    shapes = variable.shapes
    return {f"events_{arm}": round(shapes.sum(shapes.sums[arm])) for arm in ARMS if shapes.binary}


def _crude(variable: _Variable, study: Study) -> list[Row]:
    groups, binary = variable.groups, variable.shapes.binary
    totals: Row = {f"mean_{arm}": real(group.mean) for arm, group in groups.items()}
    if binary:
        totals |= {f"events_{arm}": int(group.sum) for arm, group in groups.items()}
    rows = crude_effects(groups, binary, study.analysis.alpha, variable.site_outcome(CRUDE))
    return [{**row, **totals} for row in rows]


def _distribution(names: Row, arm: str, counts: Distribution) -> pa.Table:
    labels = (names["subgroup"], names["outcome"], names["level"], arm)
    columns = [pa.repeat(pa.scalar(text, pa.string()), len(counts.probability)) for text in labels]
    columns += [pa.array(counts.events, pa.int64()), pa.array(counts.probability)]
    return pa.Table.from_arrays(columns, schema=SCHEMAS["distribution"])


def _rounds(whole: _Part, follow_ups: Mapping[str, FollowUp], layout: Layout) -> Iterator[Row]:
    study, before = layout.study, 0
    for number in range(len(study.analysis.relax) + 1):
        part = _Part(*(rows[rows["round"] <= number] if len(rows) else rows for rows in whole))
        matching = _matching(part, study)
        total = matching["pairs"]
        counts = {**matching, "round": number, "pairs": total - before, "pairs_total": total}
        before = total
        yield from [
            {**counts, **own.names}
            | (
                timed.so_far(number, own.shapes, own.site_weights(study.analysis.estimand))
                if (timed := follow_ups.get(own.names["outcome"]))
                else _effects(own, study.analysis.estimand, study)[0]
                | {"measure": None}
                | _events(own)
            )
            for own in _variables(part, layout)
        ] or [counts]
