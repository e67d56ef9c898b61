"""Assemble every small table from the tallies."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import NamedTuple, Protocol

import pyarrow as pa

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.stats import cautions, risk_sets
from dem_spark.stats.attrition import (
    Removed,
    attrition,
    attrition_warnings,
    exclusion_rows,
    unmatched,
)
from dem_spark.stats.balance import balance
from dem_spark.stats.imbalance import imbalance_warnings
from dem_spark.stats.interaction import add_interactions
from dem_spark.stats.oddities import value_warnings
from dem_spark.stats.risk_set_cautions import design_warnings
from dem_spark.stats.schemas import SCHEMAS, Row, table
from dem_spark.stats.scope import Scope
from dem_spark.stats.tolerance_cautions import tolerance_warnings
from dem_spark.study.layout import Layout
from dem_spark.totals.tallies import Scopes, Tallies

# For a table's name, some of its rows. Those with `notes` have an estimate.
Rows = tuple[str, "list[Row] | pa.Table"]


class Estimator(Protocol):
    """Turns one outcome's totals into rows of the small tables."""

    def rows(self, scope: Scope) -> Iterator[Rows]: ...

    def so_far(self, scope: Scope) -> Iterator[Row]:
        """The outcome's part of the rows of `rounds`."""

    def warnings(
        self, whole: Scope, values: Callable[[], Mapping[str, int]]
    ) -> Iterator[Diagnostic]:
        """`values` reads the commonest values of the outcome's column, if there are patients."""


class Assembled(NamedTuple):
    tables: dict[str, pa.Table]
    warnings: list[Diagnostic]
    identifiers: list[str]  # covariates whose values must not be shown


def assemble(
    tallies: Tallies,
    estimators: Mapping[str, Estimator],
    layout: Layout,
    left_out: Removed,
    excluded: Removed,
    values_of: Callable[[str], Mapping[str, int]],
) -> Assembled:
    """`estimators` and `values_of` go by the outcome's name."""
    analysis, whole = layout.analysis, Scope.whole(tallies, layout)
    rows: dict[str, list[Row]] = defaultdict(list)
    columnar: dict[str, list[pa.Table]] = defaultdict(list)
    for scope in (whole, *whole.subgroups(tallies.subgroups)):
        before = len(rows["summary"])
        for estimator in estimators.values():
            for name, part in estimator.rows(scope):
                if isinstance(part, list):
                    rows[name] += part
                else:
                    columnar[name].append(part)
        if len(rows["summary"]) == before:
            rows["summary"].append(scope.matching)
    estimates = [row for part in rows.values() for row in part if "notes" in row]
    for row in estimates:
        row["note"] = "; ".join(row["notes"]) or None
    if analysis.by:
        add_interactions(estimates)
    balanced = balance(tallies, layout)
    census = tallies.census
    by_matching = risk_sets.steps(census) if census else unmatched(tallies.sizes, analysis)
    rows["attrition"] = attrition(tallies.sizes, analysis, left_out, by_matching)
    rows["exclusions"] = exclusion_rows(excluded)
    rows["balance"], rows["levels"] = balanced.balance, balanced.levels
    rows["representation"] = balanced.representation
    rows["rounds"] = list(_rounds(whole, len(tallies.subgroups), estimators.values()))
    tables = {
        name: pa.concat_tables([table(name, rows[name]), *columnar[name]]).combine_chunks()
        for name in SCHEMAS
    }
    if census:
        tables["days"] = risk_sets.days_table(census, analysis)
    warnings = [
        *attrition_warnings(left_out, analysis),
        *(design_warnings(census, analysis) if census else ()),
        *balanced.warnings,
        *value_warnings(tallies, layout),
        *tolerance_warnings(tallies, analysis),
        *cautions.label_warnings(balanced.balance + balanced.levels, layout.study),
        *cautions.group_warnings(balanced.balance, layout.study),
        *imbalance_warnings(balanced.balance + balanced.levels, analysis),
        *cautions.match_warnings(rows["summary"], analysis),
    ]
    for name, estimator in estimators.items():
        warnings += estimator.warnings(whole, partial(values_of, name))
    warnings += cautions.effect_warnings(estimates, analysis)
    return Assembled(tables, warnings, balanced.identifiers)


def _rounds(whole: Scope, subgroups: int, estimators: Collection[Estimator]) -> Iterator[Row]:
    scopes, before = Scopes(subgroups, len(whole.analysis.relax)), 0
    for number in range(scopes.relaxed + 1):
        scope = whole.up_to(number, scopes.up_to(number))
        total = scope.matching["pairs"]
        counts = {**scope.matching, "round": number, "pairs": total - before, "pairs_total": total}
        before = total
        rows = [counts | row for estimator in estimators for row in estimator.so_far(scope)]
        yield from rows or [counts]
