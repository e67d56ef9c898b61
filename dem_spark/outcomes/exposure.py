"""The exposures of a case-control study. They are read and counted as outcomes are."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from dem_spark.errors import DemError
from dem_spark.matching.faults import Fault
from dem_spark.outcomes.base import Outcome
from dem_spark.outcomes.binary import BinaryOutcome
from dem_spark.outcomes.catalog import read_declarations
from dem_spark.outcomes.categorical import CategoricalOutcome
from dem_spark.outcomes.exposure_estimator import ExposureEstimator
from dem_spark.outcomes.means import MeanOutcome
from dem_spark.outcomes.named_values import not_yes_no
from dem_spark.reading.names import Names
from dem_spark.stats.assembly import Estimator
from dem_spark.stats.conditional import CONDITIONAL_ODDS_RATIO, MH_ODDS_RATIO
from dem_spark.stats.measure import Measure
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.stats.tables import SmallTables
from dem_spark.study import limits
from dem_spark.study.definition import FREE
from dem_spark.study.estimands import Estimand
from dem_spark.study.words import enumerated

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.reading.source import Patients
    from dem_spark.totals.stage import Clusters

_SIDES = {"exposed": "event", "unexposed": "no_event"}


@dataclass(frozen=True)
class Exposure(MeanOutcome):
    """Its findings are the odds ratios within clusters, which no estimand changes."""

    table = "conditional"
    has_estimands = False
    has_distribution = False
    shown_figures = ()
    events_label = "Exposed"

    def measures(self, horizon: float | None = None) -> Sequence[Any]:
        return CONDITIONAL_ODDS_RATIO, MH_ODDS_RATIO

    @property
    def conditional_measures(self) -> Sequence[Measure]:
        """It has none besides its `measures`."""
        return ()

    def lack(self, rows: str) -> str:
        return f"The exposure '{self.name}' is missing in {rows} with another exposure."

    def weighted_events(
        self, tables: SmallTables, row: Row, horizon: float | None, estimand: Estimand
    ) -> Array | None:
        """Each matchable patient counts once."""
        return self.events(tables, row, horizon)[0].round()


@dataclass(frozen=True)
class BinaryExposure(Exposure, BinaryOutcome):
    event_key = "exposed"
    other_side = "unexposed"
    naming_values = "{exposed: LABEL}"
    unlisted = "unexposed"

    @classmethod
    def parse(cls, value: Any) -> Outcome | None:
        """The keys of a binary outcome serve too."""
        if isinstance(value, Mapping):
            renamed = {_SIDES.get(key, key): side for key, side in value.items()}
            return super().parse(renamed) if len(renamed) == len(value) else None
        return super().parse(value)

    def faults(self, patients: Patients) -> Iterator[Fault]:
        def explain(scan: Scan, rows: str) -> str:
            return (
                f"The exposure '{self.name}' is declared binary, but "
                f"{not_yes_no(self, scan, rows)} Declare it categorical, name its values with "
                "{exposed: VALUE, unexposed: VALUE}, or list a code for unknown in `na`. Cut a "
                "measurement into levels first."
            )

        if self.is_yes_no:
            yield Fault(self.invalid, explain)

    def estimator(self, clusters: Clusters) -> Estimator:
        return ExposureEstimator(self, None)

    def method(self, names: Names) -> Iterator[str]:
        exposed, unexposed = (
            enumerated([names.value(self.name, value) for value in side], "or") if side else ""
            for side in (self.event, self.no_event)
        )
        start = f"For {names.column(self.name)}, {exposed} counted as exposed"
        if unexposed:
            yield f"{start}, {unexposed} as unexposed, and any other value as missing."
        elif exposed:
            yield f"{start}, and any other value as unexposed."


@dataclass(frozen=True)
class CategoricalExposure(Exposure, CategoricalOutcome):
    # It is chosen once the levels are known, and anew in a merge.
    reference: str | None = field(default=None, metadata=FREE)

    def with_levels(self, levels: Collection[str]) -> Outcome:
        if len(levels) > limits.OUTCOME_LEVELS:
            raise DemError(
                f"The exposure '{self.name}' has over {limits.OUTCOME_LEVELS} levels, which is "
                "the limit. Merge its levels, or cut a measurement into a few, in the input."
            )
        return super().with_levels(levels)

    @property
    def reference_level(self) -> str | None:
        return self.reference

    def with_reference(self, level: str | None) -> Outcome:
        return replace(self, reference=level)

    def estimator(self, clusters: Clusters) -> Estimator:
        return ExposureEstimator(self, clusters.level_shapes(self) if self.levels else None)

    def method(self, names: Names) -> Iterator[str]:
        if self.reference is not None:
            yield (
                f"The levels of {names.column(self.name)} were fitted together, against "
                f"{names.value(self.name, self.reference)}; a level's Mantel–Haenszel odds ratio "
                "used only the patients with that level or the reference."
            )


def read_exposures(value: Any) -> tuple[Outcome, ...]:
    """The setting `exposures`."""
    return read_declarations(value, _parsed, "{smoker: binary}")


def _parsed(value: Any) -> Outcome:
    if exposure := BinaryExposure.parse(value) or CategoricalExposure.parse(value):
        return exposure
    raise ValueError(
        "takes binary, categorical, {exposed: VALUE} or {exposed: VALUE, unexposed: VALUE}. Cut a "
        "continuous exposure or a time into levels in the input, and declare it categorical"
    )
