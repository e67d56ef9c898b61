"""What the kinds share whose effects compare the groups' means."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from dem_spark.checks.diagnostic import Diagnostic, Place
from dem_spark.outcomes.base import Line, Outcome
from dem_spark.stats.assembly import Estimator, Rows
from dem_spark.stats.conditional import CONDITIONAL_ODDS_RATIO, MH_ODDS_RATIO, odds_ratios
from dem_spark.stats.distribution import Distribution, event_distribution, significant_shares
from dem_spark.stats.effects import Sample, crude_effects, effects
from dem_spark.stats.exact import Moments, real
from dem_spark.stats.measure import MeanMeasure, Measure
from dem_spark.stats.schemas import SCHEMAS, Row
from dem_spark.stats.scope import Scope
from dem_spark.stats.shapes import Array, Shapes
from dem_spark.stats.summary import outcome_figures
from dem_spark.stats.tables import SmallTables, both
from dem_spark.study import parsers
from dem_spark.study.estimands import UNWEIGHTED, Estimand
from dem_spark.study.values import ARMS
from dem_spark.study.words import fold

if TYPE_CHECKING:
    from dem_spark.totals.stage import Clusters


class Variable(NamedTuple):
    """An outcome, or one level of it, in a scope."""

    level: str | None
    column: str  # the start of the names of its totals
    sample: Sample  # its matched patients
    groups: dict[str, Moments]  # the whole of each group


@dataclass(frozen=True)
class MeanOutcome(Outcome):
    """It needs nothing beyond the tallies, so it is its own estimator."""

    word: ClassVar[str]  # that declares it

    @classmethod
    def parse(cls, value: Any) -> Outcome | None:
        is_word = not isinstance(value, Mapping) and fold(parsers.text(value)) == cls.word
        return cls() if is_word else None

    def setting(self) -> Any:
        return self.word

    @abstractmethod
    def measures(self, horizon: float | None = None) -> Sequence[MeanMeasure]: ...

    def variables(self, scope: Scope) -> Iterator[Variable]:
        for indicator in self.indicators:
            column = indicator.column
            groups = {
                a: Moments.of_events(scope.total(column, a), scope.total("n", a)) for a in ARMS
            }
            yield Variable(indicator.level, column, scope.sample(indicator), groups)

    def estimator(self, clusters: Clusters) -> Estimator:
        return self

    def rows(self, scope: Scope) -> Iterator[Rows]:
        pairs, alpha = scope.matching["pairs"], scope.analysis.alpha
        for variable in self.variables(scope):
            names = {"subgroup": scope.subgroup, "outcome": self.name, "level": variable.level}
            summary = scope.matching | names | outcome_figures(variable.sample)
            shapes = variable.sample if isinstance(variable.sample, Shapes) else None
            if shapes and self.has_distribution and pairs:
                treated, control = counts = [event_distribution(shapes, a) for a in ARMS]
                higher, lower = significant_shares(treated, control, pairs, alpha)
                summary |= {"share_significant_higher": higher, "share_significant_lower": lower}
                for arm, distribution in zip(ARMS, counts, strict=True):
                    yield "distribution", _distribution(names, arm, distribution)
            yield "summary", [summary]
            for estimand in scope.estimands:
                yield "effects", [names | row for row in self._effects(variable, scope, estimand)]
            yield "crude", [names | row for row in self._crude(variable, scope)]
            if shapes and shapes.binary:
                within = odds_ratios(shapes, scope.analysis)
                yield "conditional", [names | row for row in within]

    def so_far(self, scope: Scope) -> Iterator[Row]:
        for variable in self.variables(scope):
            row = self._effects(variable, scope, scope.analysis.estimand)[0]
            for arm in ARMS if self.has_events else ():
                row[f"events_{arm}"] = round(variable.sample.total(arm))
            yield row | {"outcome": self.name, "level": variable.level, "measure": None}

    def warnings(
        self, whole: Scope, values: Callable[[], Mapping[str, int]]
    ) -> Iterator[Diagnostic]:
        return iter(())

    def _effects(self, variable: Variable, scope: Scope, estimand: Estimand) -> list[Row]:
        sample, sites = variable.sample, scope.site_outcome(estimand, variable.column)
        size = sample.mass(estimand)
        means = {f"mean_{arm}": sample.weighted_sum(estimand, arm) / size for arm in ARMS if size}
        rows = effects(sample, self.measures(), estimand, scope.analysis.alpha, sites)
        return [{"estimand": estimand.name, **row, **means} for row in rows]

    def _crude(self, variable: Variable, scope: Scope) -> list[Row]:
        groups, sites = variable.groups, scope.site_outcome(None, variable.column)
        totals: Row = {f"mean_{arm}": real(group.mean) for arm, group in groups.items()}
        if self.has_events:
            totals |= {f"events_{arm}": int(group.sum) for arm, group in groups.items()}
        rows = crude_effects(groups, self.measures(), scope.analysis.alpha, sites)
        return [row | totals for row in rows]

    def events(self, tables: SmallTables, row: Row, horizon: float | None) -> tuple[Array, Array]:
        """They are the sums of the outcome, which may be no counts."""
        place, difference, means = Place.of(row), self.measures()[0].name, []
        for arm, estimand in UNWEIGHTED.items():
            unweighted = tables.estimates("effects", estimand.name, place, only=(f"mean_{arm}",))
            means.append(unweighted.get(difference, {}).get(f"mean_{arm}") or 0)
        matchable = np.array(means) * both("matchable", row)
        if row["matchable_sum_treated"] is not None:  # With a tolerance, no estimand tells them.
            matchable = both("matchable_sum", row)
        crude = tables.estimates("crude", None, place)[difference]
        everyone = (
            both("events", crude) if self.has_events else both("mean", crude) * both("n", row)
        )
        return matchable, everyone

    @property
    def conditional_measures(self) -> Sequence[Measure]:
        return (CONDITIONAL_ODDS_RATIO, MH_ODDS_RATIO) if self.has_events else ()

    def weighted_events(
        self, tables: SmallTables, row: Row, horizon: float | None, estimand: Estimand
    ) -> Array | None:
        if not self.has_events:
            return None
        risks = tables.estimates("effects", estimand.name, Place.of(row))[self.measures()[0].name]
        treated, control = both("matchable", row)
        return np.asarray(both("mean", risks) * estimand.size(treated, control, row["pairs"]))

    def estimand_lines(self) -> list[Line]:
        figure = self.measures()[0].compares
        assert figure
        return [Line(figure.noun.capitalize(), lambda row, arm: figure.text(row[f"mean_{arm}"]))]

    def lines(self, estimand: Estimand) -> list[Line]:
        (mean,) = self.estimand_lines()
        lines = [Line(f"{mean.label} in the pairs", mean.text, of_pairs=True)]
        if self.has_distribution:
            expected = Line("Expected events", lambda r, arm: f"{r[f'expected_{arm}']:,.2f}", True)
            extremes = Line("Events over all matchings", _extremes, True, needs_matched_sets=True)
            lines = [expected, *lines, extremes]
        return lines if estimand.is_of_pairs else [mean, *lines]


def _extremes(row: Row, arm: str) -> str:
    return f"{row[f'min_{arm}']:,} to {row[f'max_{arm}']:,}"


def _distribution(names: Row, arm: str, counts: Distribution) -> pa.Table:
    labels = (names["subgroup"], names["outcome"], names["level"], arm)
    columns = [pa.repeat(pa.scalar(text, pa.string()), len(counts.probability)) for text in labels]
    columns += [pa.array(counts.events, pa.int64()), pa.array(counts.probability)]
    return pa.Table.from_arrays(columns, schema=SCHEMAS["distribution"])
