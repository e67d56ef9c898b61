"""What a result's calls do in each design, or why they cannot. `answers_of` picks the design's.

This stands apart from designs/, since a stored result must answer some calls with no engine.
"""

from __future__ import annotations

from typing import ClassVar

import pandas as pd

from dem_spark.result.record import Record

_SINGLE_MATCHINGS = (
    "To see how single matchings vary, fit your model to pairs(seed, long=True) for several seeds."
)


class Answers:
    """Those of exact matching, with or without `relax`."""

    no_comparison: ClassVar[str | None] = None  # why `compare` is refused
    rows_for_pairs: ClassVar[str] = "one row for each patient"
    pairs_of_a_merge: ClassVar[str] = "Use compare."  # what to do in their place

    def __init__(self, record: Record) -> None:
        self.layout, self.large, self.rows = record.layout, record.large, record.manifest["rows"]

    @property
    def no_follow_up(self) -> str | None:
        """Why the table `follow_up` is refused."""
        return None

    def diagnosis(self) -> pd.DataFrame:
        from dem_spark.totals.diagnose import without_each

        return without_each(self.large.table("clusters"), self.rows["clusters"], self.layout)


class ToleranceAnswers(Answers):
    no_comparison = (
        "compare needs the distribution of the events over all matchings. With `within` that has "
        f"no closed form, since a control may serve in several cells. {_SINGLE_MATCHINGS}"
    )
    pairs_of_a_merge = "Run the study on all of them together, or draw from each source."

    def diagnosis(self) -> pd.DataFrame:
        from dem_spark.totals.diagnose_tolerance import without_each_in_reach

        clusters, size = self.large.table("clusters"), self.rows["clusters"]
        return without_each_in_reach(clusters, size, self.layout, self.large.scratch)


class RiskSetAnswers(Answers):
    no_comparison = (
        "compare needs a binary or categorical outcome, and with `treated_on` every outcome has a "
        f"time. {_SINGLE_MATCHINGS}"
    )
    rows_for_pairs = "rows of single people"
    pairs_of_a_merge = "Draw them from each source."

    @property
    def no_follow_up(self) -> str | None:
        if not self.layout.outcomes:
            return None
        return (
            "With `treated_on` there is no `follow_up` table: a person's time starts anew with "
            "each match. `survival` has the weights at each time, and pairs(long=True) has "
            "the times of one real matching."
        )

    def diagnosis(self) -> pd.DataFrame:
        from dem_spark.totals.diagnose_risk_sets import without_each_by_day
        from dem_spark.totals.diagnose_tolerance import without_each_in_reach_by_day

        is_exact = not self.layout.analysis.tolerances
        without_each = without_each_by_day if is_exact else without_each_in_reach_by_day
        clusters, spans = map(self.large.table, ("clusters", "spans"))
        return without_each(clusters, spans, self.rows["spans"], self.layout, self.large.scratch)


class CaseControlAnswers(Answers):
    no_comparison = (
        "compare sets single 1:1 matchings side by side, and a case-control study needs none: its "
        "odds ratios in `conditional` use every matchable patient."
    )
    pairs_of_a_merge = "Draw them from each source."


def answers_of(record: Record) -> Answers:
    analysis = record.layout.analysis
    if analysis.treated_on:
        return RiskSetAnswers(record)
    if analysis.case:
        return CaseControlAnswers(record)
    return ToleranceAnswers(record) if analysis.tolerances else Answers(record)
