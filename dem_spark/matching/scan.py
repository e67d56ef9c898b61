"""What the one scan has shown of the patients.

The signs of a mistake ride on that scan. The patients are read again only to name the values
behind a sign.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
from pyspark.sql import functions as F

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Check, Diagnostic
from dem_spark.engine.fetch import fetch
from dem_spark.engine.sql import first_of, is_among, named, shown
from dem_spark.matching import foresight, late_entry
from dem_spark.matching.cohort import classified, grouped_kind
from dem_spark.matching.sampling import Sampler
from dem_spark.reading.source import Patients, Source
from dem_spark.reading.where.syntax import parse
from dem_spark.reading.where.terms import DATE_AS_NUMBER, NEAR_MISS
from dem_spark.study.criteria import Criterion
from dem_spark.study.definition import Analysis
from dem_spark.study.layout import LACKING_OUTCOMES, Indicator, Layout, Sign, Status, kept_rows
from dem_spark.study.values import ARMS
from dem_spark.study.words import listing

if TYPE_CHECKING:
    from dem_spark.outcomes.base import Outcome

_NAMED_AT_MOST = 10


def signs(patients: Patients, analysis: Analysis) -> dict[str, Sign]:
    """For `Layout.signs`."""
    wanted = {
        name: sign for o in analysis.outcomes for name, sign in o.signs(patients, analysis).items()
    }
    if patients.has_hints:
        wanted |= {"min_doubt": Sign("min", "doubt"), "max_doubt": Sign("max", "doubt")}
    return wanted


def _about(criterion: Criterion, check: Check) -> Diagnostic:
    columns = listing(parse(criterion.condition).names)
    return replace(check(columns=columns), criterion=criterion.name)


@dataclass(frozen=True)
class Scan:
    source: Source
    layout: Layout
    sizes: pd.DataFrame  # see `Tallies.sizes`
    competing: Mapping[str, Mapping[str, int]]  # each outcome's patients, by competing event
    leaving: Callable[[str], pd.DataFrame]  # the `EventTable.table` of an outcome with curves

    @cached_property
    def kept(self) -> pd.DataFrame:
        return kept_rows(self.sizes)

    @property
    def sampler(self) -> Sampler:
        return Sampler(self.source, self.layout.study, self.sizes)

    @property
    def near_misses(self) -> list[Criterion]:
        """The criteria that a looser reading of typed text would judge otherwise."""
        hints = set(self.sizes.min_doubt) if "min_doubt" in self.sizes else set()
        criteria = enumerate(self.layout.study.input.where.criteria)
        return [criterion for i, criterion in criteria if NEAR_MISS - i in hints]

    def events(self, indicator: Indicator) -> int:
        return sum(int(self.kept[f"{indicator.column}_{arm}"].sum()) for arm in ARMS)

    def values_of(self, outcome: Outcome, among: str = "chosen") -> dict[str, int]:
        return self.common_values(outcome.given, outcome.columns[0], among)

    def common_values(self, column: str, name: str, among: str) -> dict[str, int]:
        """The commonest few values of the study's column `name`, each with its patients."""
        patients = self.source.patients
        rows = classified(patients, self.layout.study).where(f"{among} AND {column} IS NOT NULL")
        kind = grouped_kind(patients, self.layout.analysis, name)
        values = rows.groupBy(F.expr(f"{shown(column, kind)} AS value"))
        counts = values.agg(F.expr("sum(coalesce(patients, 1)) AS n"))
        commonest = counts.orderBy(F.desc("n"), "value").limit(_NAMED_AT_MOST + 1).collect()
        return self.nameable(dict(map(tuple, commonest)))

    def patients_by(self, keys: Mapping[str, str], among: str) -> pd.DataFrame:
        """The `patients` for each combination of these formulas, which must have few values."""
        rows = classified(self.source.patients, self.layout.study).where(among)
        groups = rows.selectExpr(*named(keys), "patients").groupBy(*keys)
        return fetch(groups.agg(F.expr("sum(patients) AS patients")))

    def nameable(self, counts: Mapping[str, int]) -> dict[str, int]:
        """None of what could be an identifier or free text, in a column named by mistake."""
        ranked = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
        many = len(ranked) > _NAMED_AT_MOST or (len(ranked) > 2 and ranked[0][1] == 1)
        least = max(self.layout.study.report.min_cell, 20) if many else 0
        return {v: n for v, n in sorted(ranked[:_NAMED_AT_MOST]) if n >= least and len(v) <= 40}

    def warnings(self) -> Iterator[Diagnostic]:
        """What is probably a mistake, although it may be meant."""
        yield from (_about(c, catalog.WHERE_NEAR_MISS) for c in self.near_misses)
        with_years = self.source.patients.with_years
        if with_years and self.sizes.max_doubt.max() == DATE_AS_NUMBER:
            criteria = (c for c in self.layout.study.input.where.criteria if c in with_years)
            yield from (_about(c, catalog.WHERE_YEAR_AND_DATES) for c in criteria)
        yield from foresight.warnings(self)
        yield from late_entry.warnings(self)
        yield from self._empty_columns()
        yield from self._unseen_therapies()
        for outcome in self.layout.outcomes:
            yield from outcome.suspicions(self)

    def _unseen_therapies(self) -> Iterator[Diagnostic]:
        """The patients of a therapy that `groups` misspells are left out, like a third one's."""
        analysis, patients = self.layout.analysis, self.source.patients
        pooled = (analysis.pooled.get(getattr(analysis, arm), ()) for arm in ARMS)
        listed = [therapy for members in pooled for therapy in members]
        lost = self.sizes.status.isin([Status.MISSING_TREATMENT, Status.OTHER_TREATMENT])
        if not (listed and lost.any()):
            return
        value, kind = patients.value(analysis.treatment), patients.kind(analysis.treatment)
        place = first_of((is_among(value, kind, [one]), i) for i, one in enumerate(listed))
        seen = {row[0] for row in patients.rows.selectExpr(place).distinct().collect()}
        if unseen := [therapy for i, therapy in enumerate(listed) if i not in seen]:
            yield catalog.UNSEEN_THERAPIES(analysis.treatment, listed=listing(unseen, 10))

    def _empty_columns(self) -> Iterator[Diagnostic]:
        """Where a whole group was left out for lack of a value, the column that it lacks."""
        analysis, patients = self.layout.analysis, self.source.patients
        lost = self.sizes[self.sizes.status.isin([Status.MISSING_COVARIATE, *LACKING_OUTCOMES])]
        gone = [a for a in ARMS if lost[f"n_{a}"].sum() and not self.kept[f"n_{a}"].sum()]
        if not gone:
            return
        names = [name for outcome in analysis.outcomes for name in outcome.needed]
        names += analysis.covariates if analysis.missing == "drop" else ()
        rows = classified(patients, self.layout.study).where("chosen AND arm IS NOT NULL")
        filled = (F.expr(f"count({patients.value(name)})") for name in names)
        counts = {row[0]: row[1:] for row in rows.groupBy("arm").agg(*filled).collect()}
        for i, name in enumerate(names):
            if arms := [arm for arm in gone if not counts[arm][i]]:
                member = analysis.terms.members[ARMS.index(arms[0])]
                who = "patient" if len(arms) == len(ARMS) else member
                yield catalog.NO_VALUE(name, who=who, result="they were all left out")
