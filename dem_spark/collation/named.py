"""One analysis of a collation."""

from __future__ import annotations

from dataclasses import dataclass, field

from dem_spark.outcomes.base import Outcome
from dem_spark.report.shown import Shown
from dem_spark.result.record import Record
from dem_spark.study.definition import Analysis


@dataclass(frozen=True, eq=False)
class NamedResult:
    name: str
    record: Record
    _shown: dict[bool, Shown] = field(default_factory=dict, repr=False)

    @property
    def analysis(self) -> Analysis:
        return self.record.layout.analysis

    def shown(self, masked: bool) -> Shown:
        if masked not in self._shown:
            self._shown[masked] = self.record.shown(masked)
        return self._shown[masked]


def time_unit(outcome: Outcome) -> str | None:
    """What its horizons and its person-time are counted in, if that is known."""
    return outcome.time_unit.name if outcome.time_unit else None
