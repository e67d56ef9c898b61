"""A result before masking, arranged for counting."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from functools import cached_property
from itertools import groupby

import numpy as np

from dem_spark.checks.diagnostic import Diagnostic, Place
from dem_spark.outcomes.base import Outcome
from dem_spark.reading.cleaning.vocabulary import alike
from dem_spark.reading.names import Names
from dem_spark.report.masking.cells import Rule
from dem_spark.stats.measure import Measure
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.stats.tables import SmallTables, both
from dem_spark.study.definition import Study
from dem_spark.study.estimands import CRUDE
from dem_spark.study.values import ARMS, EMPTY


class Content:
    def __init__(self, manifest: Row, tables: SmallTables, study: Study, rule: Rule) -> None:
        self.manifest, self.tables, self.analysis = manifest, tables, study.analysis
        self.diagnostics = list(map(Diagnostic.restored, manifest["diagnostics"]))
        self.names = Names(manifest, study, _competing(manifest, rule))
        if self.analysis.case:
            self.names.withheld = self._rare_levels(rule)

    def _rare_levels(self, rule: Rule) -> dict[tuple[str, str], str]:
        """A level of an exposure that very few have may name a patient, and so gets a number."""
        rare: dict[str, list[str]] = defaultdict(list)
        for row in self.summary:
            exposure = self.analysis.outcome(row["outcome"])
            if exposure and row["subgroup"] == "all" and row["level"] is not None:
                _, patients = exposure.events(self.tables, row, None)
                if rule.small(patients.sum()):
                    rare[exposure.name].append(row["level"])
        return {
            (name, level): f"(rare level {number})" if levels[1:] else "(a rare level)"
            for name, levels in rare.items()
            for number, level in enumerate(levels, 1)
        }

    @cached_property
    def summary(self) -> list[Row]:
        """Its rows in the order of the subgroups' labels, which starts with the whole study."""
        rows = self.tables.rows("summary")
        return sorted(rows, key=lambda row: self.names.subgroup_rank(row["subgroup"]))

    @cached_property
    def subgroups(self) -> list[Row]:
        """A row of `summary` for the whole study, and one for each subgroup."""
        return [next(rows) for _, rows in groupby(self.summary, lambda row: row["subgroup"])]

    def subgroup_value(self, column: str, level: str) -> str:
        """The value of a `by` column that holds this level, which `describe` does not pool."""
        if column in self.analysis.dated:  # It is described by the very periods of `by`.
            return level
        if column in self.analysis.bins and level != EMPTY:
            edges, names = self._bins[column]
            return names[bisect_right(edges, float(level)) - 1] if names else level
        groups = self.analysis.groups.get(column, {}) if column in self.analysis.describe else {}
        return next(
            (n for n, values in groups.items() if alike(level) in map(alike, values)), level
        )

    @cached_property
    def _bins(self) -> dict[str, tuple[list[float], list[str]]]:
        """For each `by` column, the lower edges and the names of its bins, such as [60, 70)."""
        names: dict[str, dict[float, str]] = {
            column: {} for column in self.analysis.bins if column not in self.analysis.dated
        }
        for row in self.subgroups[1:]:
            for column, name in self.names.split(row["subgroup"]):
                if column in names and name != EMPTY:
                    names[column][float(name[1:].partition(",")[0])] = name
        return {
            c: (sorted(bins), [bins[edge] for edge in sorted(bins)]) for c, bins in names.items()
        }

    @property
    def whole(self) -> Row:
        return self.summary[0]

    def both(self, what: str, row: Row | None = None) -> Array:
        """A figure for each group, by default of the whole study."""
        return both(what, row or self.whole)

    def few_unmatched(self, rule: Rule) -> list[str]:
        """The groups in which a small number have no match."""
        unmatched = self.both("n") - self.both("matchable")
        return [arm for arm, count in zip(ARMS, unmatched, strict=True) if rule.small(count)]

    def few_matched(self, rule: Rule) -> bool:
        """Where pools overlap, a few controls may stand in many pairs."""
        return rule.small(self.whole["pairs"], *self.both("matchable"))

    def nearly_all_matched(self, min_cell: int) -> bool:
        """Whether a group's crude counts are as good as its matchable ones."""
        return bool((self.both("n") - self.both("matchable")).min() < min_cell)

    def as_if_unweighted(self, min_cell: int) -> Array:
        """For each group, whether its weighted figures give its real counts.

        Where the pairs outnumber the controls, it is taken that theirs do.
        """
        equal = np.isclose(self.both("ess"), self.both("matchable"), rtol=1e-9)
        return np.asarray(equal | (self.both("matchable") - self.whole["pairs"] < min_cell))

    def estimates(self, outcome: Outcome, place: Place, crude: bool) -> dict[Measure, Row]:
        """A finding's rows for the study's estimand, or else before matching."""
        if crude and outcome.crude_table:
            rows = self.tables.estimates(outcome.crude_table, None, place)
        else:
            estimand = CRUDE if crude else self.analysis.estimand.name
            rows = self.tables.estimates(
                outcome.table, estimand if outcome.has_estimands else None, place
            )
        # A measure that exists only within clusters has no crude row.
        return {measure: rows.get(measure.name, {}) for measure in outcome.measures(place.time)}

    @cached_property
    def characteristics(self) -> list[Row]:
        """The rows of `balance` with those of `representation`, and `levels` among them."""
        levels, rows = defaultdict(list), []
        for row in self.tables.rows("levels"):
            levels[row["covariate"]].append(row)
        for row, other in zip(*map(self.tables.rows, ("balance", "representation")), strict=True):
            rows += [row | other, *levels.pop(row["covariate"], [])]
        return rows


def _competing(manifest: Row, rule: Rule) -> dict[str, list[str | None]]:
    """A competing event is named only if it is known that enough patients had it."""
    names = {}
    for outcome, values in manifest["competing"].items():
        patients = manifest["competing_patients"].get(outcome, {})
        names[outcome] = [None if v and rule.small(patients.get(v) or 1) else v for v in values]
    return names
