"""A number, whose means are compared."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import double, plain_real
from dem_spark.matching.faults import Fault
from dem_spark.outcomes.means import MeanOutcome, Variable
from dem_spark.stats.codes import code_signs, code_warnings
from dem_spark.stats.measure import GroupFigure, MeanMeasure
from dem_spark.stats.scope import Scope
from dem_spark.stats.shapes import Array, quantity_moments
from dem_spark.stats.tables import SmallTables
from dem_spark.study import formats, limits
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.layout import Quantity, Sign
from dem_spark.study.values import ARMS

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.reading.source import Patients

MEAN_DIFFERENCE = MeanMeasure(
    "difference",
    "Mean difference",
    compares=GroupFigure("mean", formats.mean),
    axis="Difference in means",
    shares_axis=False,
)


@dataclass(frozen=True)
class ContinuousOutcome(MeanOutcome):
    word = "continuous"
    forms: ClassVar[tuple[str, ...]] = (word,)
    examples: ClassVar[tuple[str, ...]] = ("stay=continuous",)
    has_events = False

    @property
    def numbers(self) -> dict[str, str]:
        return {self.name: "is a continuous outcome"}

    def as_given(self, patients: Patients) -> dict[str, str]:
        return {self.given: plain_real(patients.column(self.name))}

    def as_meant(self, patients: Patients, study: Study) -> str:
        return f"CASE WHEN abs({self.given}) <= {double(limits.MAGNITUDE)} THEN {self.given} END"

    def faults(self, patients: Patients) -> Iterator[Fault]:
        def explain(scan: Scan, rows: str) -> str:
            return (
                f"The continuous outcome '{self.name}' is infinite, or beyond "
                f"{limits.MAGNITUDE:g}, in {rows}. Correct those values, or make them missing."
            )

        yield Fault(self.invalid, explain)

    def signs(self, patients: Patients, analysis: Analysis) -> dict[str, Sign]:
        return code_signs(self.given, "max") | code_signs(self.given, "min")

    def suspicions(self, scan: Scan) -> Iterator[Diagnostic]:
        for end in ("max", "min"):
            yield from code_warnings(scan, self.given, self.name, end)

    @property
    def variable(self) -> Quantity:
        return Quantity(self.name, self.column)

    @property
    def quantities(self) -> list[Quantity]:
        return [self.variable]

    @property
    def contributions(self) -> dict[str, str]:
        return {self.column: f"coalesce({self.column}, 0D)"}

    @property
    def cluster_terms(self) -> dict[str, str]:
        """The parts of the difference of the two means, and each group's deviations and sum."""
        names = [*self.variable.stored, *(f"{self.column}_{arm}_ss" for arm in ARMS)]
        names += [f"{part}_{arm}" for part in self.variable.sums for arm in ARMS]
        return {name: name for name in names}

    def measures(self, horizon: float | None = None) -> Sequence[MeanMeasure]:
        return (MEAN_DIFFERENCE,)

    def variables(self, scope: Scope) -> Iterator[Variable]:
        groups = {arm: quantity_moments(scope.sizes, self.variable, arm) for arm in ARMS}
        yield Variable(None, self.column, scope.sample(self.variable), groups)

    def given_away(self, tables: SmallTables, events: Array, others: Array) -> tuple[bool, bool]:
        """Its sums are events if it holds counts, and leave the others if it holds only 0 and 1."""
        are_counts = (
            np.allclose(events, events.round(), rtol=0, atol=1e-6) and events.round().min() >= 0
        )
        return bool(are_counts), bool(are_counts and others.round().min() >= 0)
