"""One of several levels, each of which is taken as a binary outcome."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dem_spark.engine.sql import literal, shown
from dem_spark.errors import DemError
from dem_spark.outcomes.base import Outcome
from dem_spark.outcomes.binary import RISK_MEASURES
from dem_spark.outcomes.means import MeanOutcome
from dem_spark.stats.measure import MeanMeasure
from dem_spark.study import limits
from dem_spark.study.definition import Study
from dem_spark.study.layout import Indicator, ordered_levels
from dem_spark.study.values import ARMS

if TYPE_CHECKING:
    from dem_spark.reading.source import Patients


@dataclass(frozen=True)
class CategoricalOutcome(MeanOutcome):
    word = "categorical"
    forms = (word,)
    examples = ("grade=categorical",)
    has_levels = True
    has_distribution = True

    def with_levels(self, levels: Collection[str]) -> Outcome:
        if len(levels) > limits.OUTCOME_LEVELS:
            raise DemError(
                f"The categorical outcome '{self.name}' has over {limits.OUTCOME_LEVELS} levels, "
                "which is the limit. Declare it continuous, or merge its levels first."
            )
        return replace(self, levels=tuple(ordered_levels(set(levels))))

    def as_meant(self, patients: Patients, study: Study) -> str:
        return shown(self.given, patients.kind(self.name))

    @property
    def indicators(self) -> list[Indicator]:
        return [
            Indicator(self.name, level, f"{self.column}_level{j}", f"{self.name}_level{j}")
            for j, level in enumerate(self.levels, 1)
        ]

    @property
    def keys(self) -> dict[str, str]:
        """The levels are not known until the scan has run."""
        return {self.column: f"CASE WHEN status = 0 THEN {self.column} END"}

    @property
    def totals_from_keys(self) -> dict[str, str]:
        return {
            f"{total}_{arm}": f"IF({self.column} = {literal(str(level))}, n_{arm}, 0L)"
            for _, level, total, *_ in self.indicators
            for arm in ARMS
        }

    def measures(self, horizon: float | None = None) -> Sequence[MeanMeasure]:
        return RISK_MEASURES
