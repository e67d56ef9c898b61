"""One exposure's rows of the small tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.outcomes.binary import ODDS_RATIO, RISK_MEASURES
from dem_spark.outcomes.means import MeanOutcome, Variable
from dem_spark.stats.assembly import Rows
from dem_spark.stats.cautions import effect_warnings
from dem_spark.stats.conditional import CONDITIONAL_ODDS_RATIO, MH_ODDS_RATIO, conditional_row
from dem_spark.stats.exact import real
from dem_spark.stats.exposure_odds import IS_REFERENCE, LevelCounts, OddsRatios, level_odds_ratios
from dem_spark.stats.schemas import Row
from dem_spark.stats.scope import Scope
from dem_spark.stats.shapes import Array
from dem_spark.stats.summary import cmh_p, outcome_figures
from dem_spark.stats.variance import StandardError, wald
from dem_spark.study.estimands import ESTIMANDS
from dem_spark.study.values import ARMS

NO_MEANING = "it has no meaning in a case-control study, whose odds ratios are in `conditional`"
_NO_PAPER = "the paper's results and its test have no meaning in a case-control study"
_ONE_LEVEL = "no patient has another level, so there is no odds ratio"

# These figures of `summary` only count the exposed in the 1:1 pairs.
_DESCRIPTIVE = [
    f"{name}_{arm}" for name in ("expected", "mean", "variance", "min", "max") for arm in ARMS
]


class ExposureEstimator:
    def __init__(self, exposure: MeanOutcome, shapes: pd.DataFrame | None) -> None:
        """`shapes` are those of `level_shapes`, if the exposure has levels."""
        self._exposure, self._shapes = exposure, shapes
        self._by_subgroup = {} if shapes is None else shapes.groupby("subgroup").indices
        reference = exposure.reference_level
        self._reference = 0 if reference is None else exposure.levels.index(reference)
        # A binary exposure's one variable is its second level, after the unexposed.
        self._first = 0 if exposure.has_levels else 1
        self._undefined: list[Row] = []
        self._of_whole_study: list[OddsRatios] = []

    def rows(self, scope: Scope) -> Iterator[Rows]:
        variables = list(self._exposure.variables(scope))
        if not variables:
            return
        counts = self._counts(scope, variables, scope.number - 1 if scope.number else None)
        ratios = level_odds_ratios(counts, self._reference, bool(scope.matching["pairs"]))
        if not scope.number:
            self._of_whole_study = ratios
        for level, variable in enumerate(variables, self._first):
            names = {"subgroup": scope.subgroup, "outcome": self._exposure.name}
            place = names | {"level": variable.level}
            figures = outcome_figures(variable.sample, tested=False)
            summary = {name: figures.get(name) for name in _DESCRIPTIVE} | {"note": _NO_PAPER}
            p = None if level == self._reference else cmh_p(counts.against(level, self._reference))
            summary |= {} if p is None else {"p_cmh": p}
            yield "summary", [scope.matching | place | summary]
            yield "effects", [place | row for row in _without_meaning(variable)]
            yield "crude", [place | row for row in self._crude(scope, variables, level)]
            fits = zip((CONDITIONAL_ODDS_RATIO, MH_ODDS_RATIO), ratios[level], strict=True)
            yield "conditional", [place | conditional_row(*fit, scope.analysis) for fit in fits]
            why = ratios[level].conditional if ratios[1:] else _ONE_LEVEL
            if isinstance(why, str) and why != IS_REFERENCE:
                estimand = scope.analysis.estimand.name
                self._undefined.append(place | {"estimand": estimand, "notes": [why]})

    def so_far(self, scope: Scope) -> Iterator[Row]:
        variables = list(self._exposure.variables(scope))
        ratios = self._of_whole_study
        if scope.number and variables:
            counts = self._counts(scope, variables, None)
            ratios = level_odds_ratios(counts, self._reference, bool(scope.matching["pairs"]))
        for level, variable in enumerate(variables, self._first):
            row = conditional_row(CONDITIONAL_ODDS_RATIO, ratios[level].conditional, scope.analysis)
            row |= {f"events_{arm}": round(variable.sample.total(arm)) for arm in ARMS}
            yield row | {"outcome": self._exposure.name, "level": variable.level}

    def warnings(
        self, whole: Scope, values: Callable[[], Mapping[str, int]]
    ) -> Iterator[Diagnostic]:
        yield from self._exposure.warnings(whole, values)
        yield from effect_warnings(self._undefined, whole.analysis)

    def _counts(self, scope: Scope, variables: list[Variable], subgroup: int | None) -> LevelCounts:
        if self._shapes is None:
            return LevelCounts.of_binary(scope.shapes_of(self._exposure.indicators[0]))
        rows = self._shapes
        if subgroup is not None:
            rows = rows.iloc[self._by_subgroup.get(subgroup, [])]
        rows = rows[rows["round"].isin(scope.sizes["round"].unique())]
        sides = (rows[[f"{v.column}_{arm}" for v in variables]].to_numpy(float) for arm in ARMS)
        return LevelCounts(rows["clusters"].to_numpy(float), *sides)

    def _crude(self, scope: Scope, variables: list[Variable], level: int) -> list[Row]:
        """Only the odds ratio has a meaning. It is against the reference, with Woolf's variance."""
        variable = variables[level - self._first]
        exposed = _patients(variable)
        others = np.array([scope.total("n", arm) for arm in ARMS]) - exposed
        if self._exposure.has_levels:
            others = _patients(variables[self._reference])
        totals: Row = {f"mean_{arm}": real(group.mean) for arm, group in variable.groups.items()}
        totals |= {f"events_{arm}": int(group.sum) for arm, group in variable.groups.items()}
        rows = {measure: totals | {"measure": measure.name} for measure in RISK_MEASURES}
        if level != self._reference and exposed.all() and others.all():
            error = StandardError(math.sqrt((1 / exposed + 1 / others).sum()))
            log_ratio = math.log(exposed[0] * others[1] / (exposed[1] * others[0]))
            rows[ODDS_RATIO] |= wald(ODDS_RATIO, log_ratio, error, scope.analysis.alpha)
        return list(rows.values())


def _patients(variable: Variable) -> Array:
    return np.array([float(variable.groups[arm].sum) for arm in ARMS])


def _without_meaning(variable: Variable) -> Iterator[Row]:
    """The rows of `effects`, which keep only each group's weighted share of exposed patients."""
    sample = variable.sample
    for estimand in ESTIMANDS.values():
        size = sample.mass(estimand)
        means = {f"mean_{arm}": sample.weighted_sum(estimand, arm) / size for arm in ARMS if size}
        for measure in RISK_MEASURES:
            yield {"estimand": estimand.name, "measure": measure.name, "note": NO_MEANING, **means}
