"""The figures of risk sets that no outcome changes, from the `Census`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import pyarrow as pa

from dem_spark.stats.attrition import UNMATCHED, Counts, Removed
from dem_spark.stats.schemas import SCHEMAS, Row
from dem_spark.stats.shapes import Sizes
from dem_spark.stats.summary import matching_figures
from dem_spark.study.definition import Analysis
from dem_spark.study.estimands import ATM
from dem_spark.study.layout import Lost
from dem_spark.study.periods import day_of
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import Census

FURTHER_ROWS, NEVER_ELIGIBLE = "further_rows", "never_eligible"


@dataclass(frozen=True)
class People:
    """Those of one scope, whose weights are each a person's total."""

    rows: pd.DataFrame  # of `Census.people`
    cells: pd.DataFrame  # of `Census.cells`
    crude: pd.DataFrame  # of `Census.crude`

    @classmethod
    def of_scope(cls, census: Census, scope: int) -> People:
        cells = census.cells[census.cells.subgroup == scope - 1] if scope else census.cells
        rows, crude = (table[table.scope == scope] for table in (census.people, census.crude))
        return cls(rows, cells, crude)

    def count(self, flag: str) -> int:
        return int((self.rows.patients * self.rows[flag]).sum())

    def matchable(self, arm: str) -> int:
        return self.count(f"matchable_{arm}")

    def ess(self, arm: str) -> float | None:
        weight, squares = (self.rows[f"{total}_{arm}"].sum() for total in ("weight", "squares"))
        return float(weight**2 / squares) if squares else None

    def is_heavy(self, crude: bool = False) -> bool:
        """Whether one person carries over a tenth of a group's weight, by more than rounding."""
        rows = self.crude if crude else self.rows
        return any(
            10 * rows[f"heaviest_{arm}"].max() > rows[f"weight_{arm}"].sum() * (1 + 1e-12)
            for arm in ARMS
        )

    @cached_property
    def figures(self) -> Row:
        """Its columns of `summary`."""
        sides = zip(ARMS, (self.cells.a, self.cells.b), strict=True)
        sizes = Sizes(self.cells.cells.to_numpy(float), {a: n.to_numpy(float) for a, n in sides})
        figures = matching_figures(sizes, ATM) | {
            "matched_clusters": int(self.cells.clusters.sum())
        }
        for arm in ARMS:
            figures[f"n_{arm}"] = self.count(f"is_{arm}")
            figures |= {f"matchable_{arm}": self.matchable(arm), f"ess_{arm}": self.ess(arm)}
        return figures


def steps(census: Census) -> Removed:
    """Those of `attrition` after the scan. A treatment that is lost leaves a person a control."""
    people = People.of_scope(census, 0)
    rows = people.rows
    is_out = (rows.is_treated == 0) & (rows.is_control == 0)

    def counts(gone: pd.Series, treated: int, control: int) -> Counts:
        return Counts(
            int(rows["rows"][gone].sum()), int(rows.patients[gone].sum()), treated, control
        )

    removed = {FURTHER_ROWS: Counts(0, int(rows.further.sum()), 0, 0)}
    for why in (why for why in Lost if why):
        lost = rows.lost == why
        removed[why.label] = counts(lost & is_out, int(rows.patients[lost].sum()), 0)
    never = is_out & (rows.lost == Lost.NOT)
    removed[NEVER_ELIGIBLE] = counts(never, 0, int(rows.patients[never].sum()))
    alone = ~is_out & (rows.matchable_treated == 0) & (rows.matchable_control == 0)
    unmatched = (people.count(f"is_{arm}") - people.matchable(arm) for arm in ARMS)
    return removed | {UNMATCHED: counts(alone, *unmatched)}


def days_table(census: Census, analysis: Analysis) -> pa.Table:
    days, schema = census.days, SCHEMAS["days"]
    day = pa.array(days.day.to_numpy(float))
    if analysis.on_calendar:
        day = pa.array(list(map(day_of, days.day.tolist())), pa.date32())
    counts = (pa.array(days[name].to_numpy("int64")) for name in schema.names[1:])
    return pa.Table.from_arrays([day, *counts], names=schema.names)
