"""The table `follow_up`: an outcome's patients by pattern, `time`, `ending` and any `site`."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
from pyspark.sql import DataFrame

from dem_spark.engine.keeping import Keeper
from dem_spark.engine.sql import first_of, literal
from dem_spark.matching.linking import kept_with_link
from dem_spark.study.layout import ENDS, Layout
from dem_spark.study.values import ARMS
from dem_spark.totals.base import LinkedTotals, Scanned
from dem_spark.totals.matched import Matched
from dem_spark.totals.sites import site_as_text
from dem_spark.totals.timeline import Timeline

if TYPE_CHECKING:
    from dem_spark.outcomes.base import Outcome


class FollowUpTotals(LinkedTotals):
    """Each outcome that has curves has one of these, and they are stored as one table."""

    name = "follow_up"

    def __init__(self, matched: Matched, outcome: Outcome) -> None:
        super().__init__(matched)
        self.outcome = outcome

    @property
    def further_keys(self) -> list[str]:
        return ["time", "ending", *self.layout.site_key]

    @property
    def columns(self) -> list[str]:
        return ["patients"]

    @property
    def stored_columns(self) -> dict[str, str]:
        ends = ((f"ending % {len(ENDS)} = {i}", f"'{end}'") for i, end in enumerate(ENDS))
        return {
            "outcome": literal(self.outcome.name),
            "arm": f"IF(ending < {len(ENDS)}, '{ARMS[0]}', '{ARMS[1]}')",
            "time": "time",
            "status": first_of(ends),
            "patients": "patients",
            **{site: site_as_text(self.frame) for site in self.layout.site_key},
        }

    def take_scan(self, scanned: Scanned, keeper: Keeper) -> None:
        layout, outcome = self.layout, self.outcome
        columns = f"{outcome.column}_time AS time", f"{outcome.column}_ending AS ending"
        counts = kept_with_link(
            scanned.cells, layout, *columns, "n_patients AS patients", *layout.site_key
        )
        others_split = any(other.keys for other in layout.outcomes if other.name != outcome.name)
        split_further = others_split or len(scanned.competing.get(outcome.name, ())) > 1
        self.frame = keeper.keep(self.rolled_up(counts)) if split_further else counts

    def loaded(self, stored: DataFrame, theirs: Layout) -> DataFrame:
        end = first_of((f"status = '{end}'", i) for i, end in enumerate(ENDS))
        ending = f"{end} + IF(arm = '{ARMS[0]}', 0, {len(ENDS)}) AS ending"
        rows = stored.where(f"outcome = {literal(self.outcome.name)}")
        return rows.selectExpr("dem_cluster", "time", ending, "patients", *self.layout.site_key)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.outcome, self.frame, self.matched)

    @property
    def tally(self) -> pd.DataFrame:
        return self.timeline.events.table

    @property
    def patients(self) -> float:
        return float(self.tally.patients.sum())
