"""How each covariate and each column of `describe` is distributed, from the tallies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.reading.cleaning.numbers import is_number
from dem_spark.stats.shapes import Array, matched_sizes
from dem_spark.stats.views import VIEWS, Views, Weighting, counted, of_listed, of_summed
from dem_spark.study import limits
from dem_spark.study.layout import (
    CODES_AT_MOST,
    NUMERIC,
    Described,
    Layout,
    Quantity,
    kept_rows,
)
from dem_spark.study.values import ARMS
from dem_spark.study.words import is_identifier, number_text, positions
from dem_spark.totals.tallies import Tallies


@dataclass
class Profile:
    name: str
    matched_on: bool
    number: Views | None = None
    # Of text, or of a number that has two values, or a few whole ones.
    levels: dict[str, Views] = field(default_factory=dict)
    missing: Views | None = None
    warnings: list[Diagnostic] = field(default_factory=list)
    is_identifier: bool = False


def profiles(tallies: Tallies, layout: Layout) -> Iterator[Profile]:
    covariates = _Covariates(tallies, layout)
    yield from map(covariates.profile, range(len(layout.analysis.covariates)))
    yield from (_described(column, tallies.described, layout) for column in layout.described)


class _Covariates:
    def __init__(self, tallies: Tallies, layout: Layout) -> None:
        self._tallies, self._layout, study = tallies, layout, layout.study
        self._kept = kept = kept_rows(tallies.sizes)
        self._weighting = Weighting(kept.pool_treated, kept.pool_control, study.analysis.estimand)
        sizes = matched_sizes(kept)
        patients = {arm: kept[f"n_{arm}"].to_numpy(float) for arm in ARMS}
        counts = self._weighting.counts(patients)
        counts |= {f"mass_{arm}": sizes.sum(sizes.h(study.analysis.estimand)) for arm in ARMS}
        self._everyone = counted(counts, self._weighting.squares(patients))
        self._rows = int(kept["n_rows" if study.analysis.count else "n_patients"].sum())
        self._values = dict(list(tallies.values.groupby("covariate")))

    def profile(self, position: int) -> Profile:
        name = self._layout.analysis.covariates[position]
        profile = Profile(name, matched_on=True)
        listed = self._values.get(position, self._tallies.values.iloc[:0])
        missing = listed.level.isna() & listed.number.isna()
        for row in listed[missing].to_dict("records"):
            profile.missing = self._everyone.share(row)
        if self._layout.is_number(name):
            self._add_number(profile, position, listed[~missing])
            return profile
        if is_identifier(len(listed[~missing]), self._rows):
            profile.warnings.append(
                catalog.IDENTIFIER(name, further="`balance` leaves its values out.")
            )
            profile.is_identifier = True
        else:
            for row in sorted(listed[~missing].to_dict("records"), key=lambda row: row["level"]):
                profile.levels[row["level"]] = self._everyone.share(row)
        everyone = sum(self._everyone[view].n for view in VIEWS[:2])
        if self._tallies.cut_short and listed[VIEWS[:2]].to_numpy().sum() < everyone:
            profile.warnings.append(catalog.TOO_MANY_LEVELS(name))
            profile.is_identifier = True
        return profile

    def _add_number(self, profile: Profile, position: int, listed: pd.DataFrame) -> None:
        name, summed = profile.name, self._tallies.numbers
        summed = summed if summed.empty else summed[summed.covariate == position]
        present = sum(table[VIEWS[:2]].to_numpy().sum() for table in (listed, summed) if len(table))
        quantity = next((item for item in self._layout.binned.values() if item.name == name), None)
        if quantity:
            totals = {arm: _totals(self._kept, quantity, f"_{arm}") for arm in ARMS}
            profile.number = self._weighting.views(totals)
        else:
            listed = listed[listed.number.astype(float).abs() <= limits.MAGNITUDE]
            squared = self._squared_weights(position)
            profile.number = (
                of_summed(summed, squared) if len(summed) else of_listed(listed, squared)
            )
            distinct = int(summed.distinct_values.sum()) if len(summed) else len(listed)
            fractional = summed.fractional.any() if len(summed) else (listed.number % 1 != 0).any()
            if name not in self._layout.analysis.tolerances:
                profile.warnings += _too_fine(name, distinct, bool(fractional), self._rows)
            most = (
                limits.DESCRIBED_LEVELS
                if self._layout.study.report.label(name).values
                else CODES_AT_MOST
            )
            is_few = distinct == 2 or (distinct <= most and not fractional)
            if is_few and self._layout.kinds[name] in NUMERIC:
                for row in listed.sort_values("number").to_dict("records"):
                    profile.levels[number_text(row["number"])] = self._everyone.share(row)
        if sum(profile.number[view].n for view in VIEWS[:2]) < present:
            profile.warnings.append(catalog.INFINITE_COVARIATE(name))

    def _squared_weights(self, position: int) -> dict[str, float]:
        """The sum of the squared weights of those who have a finite value."""
        everyone, gaps = self._everyone.squared_weights, self._tallies.gaps
        if f"lacking{position}_treated" not in gaps:
            return everyone
        weighting = Weighting(gaps.pool_treated, gaps.pool_control, self._layout.analysis.estimand)
        lost = weighting.squares({a: gaps[f"lacking{position}_{a}"].to_numpy(float) for a in ARMS})
        return {arm: everyone[arm] - lost[arm] for arm in ARMS}


def _totals(table: pd.DataFrame, quantity: Quantity, end: str = "") -> tuple[Array, Array, Array]:
    sums, squares = ([name + end for name in parts] for parts in (quantity.sums, quantity.squares))
    finite = table[quantity.finite + end].to_numpy(float)
    return finite, table[sums].to_numpy(float), table[squares].to_numpy(float)


def _too_fine(name: str, distinct: int, fractional: bool, rows: int) -> Iterator[Diagnostic]:
    if is_identifier(distinct, rows) and not fractional:
        yield catalog.IDENTIFIER(name, further="If it is a measurement, give it `bins`.")
    elif distinct > (20 if fractional else 125):  # ages in whole years are meant to match
        yield catalog.LOOKS_CONTINUOUS(name, distinct=f"{distinct:,}")


def _described(column: Described, table: pd.DataFrame, layout: Layout) -> Profile:
    weighting = Weighting(table.a, table.b, layout.analysis.estimand)
    sides = {
        "treated": table.is_treated.to_numpy(bool),
        "control": ~table.is_treated.to_numpy(bool),
    }

    def by_arm(patients: pd.Series) -> dict[str, Array]:
        return {arm: patients.to_numpy(float) * side for arm, side in sides.items()}

    everyone = counted(
        weighting.counts(by_arm(table.patients)), weighting.squares(by_arm(table.patients))
    )
    counts = {level: weighting.counts(by_arm(table[name])) for level, name in column.counts.items()}
    levels = {level: everyone.share(counts[level]) for level in counts}
    listed = table[list(column.counts.values())].sum(axis=1).astype("int64")
    missing = table.patients - listed - (table[column.quantity.finite] if column.quantity else 0)
    profile = Profile(column.name, matched_on=column.name in layout.analysis.by)
    if missing.any():
        profile.missing = everyone.share(weighting.counts(by_arm(missing)))
    if column.kind not in NUMERIC:
        profile.levels = levels
        patients = {level: n["n_treated"] + n["n_control"] for level, n in counts.items()}
        is_cleaned = column.kind == "text" and not positions(column.name, layout.analysis.verbatim)
        if is_cleaned and are_measurements(patients):
            profile.warnings.append(catalog.NUMBERS_AS_TEXT(column.name))
        return profile
    rows = [{"number": float(level), **counts[level]} for level in counts]
    profile.number = of_listed(
        pd.DataFrame(rows, columns=["number", *VIEWS]), weighting.squares(by_arm(listed))
    )
    if column.quantity:
        finite, sums, squares = _totals(table, column.quantity)
        profile.number += weighting.views(
            {arm: (finite * s, sums * s[:, None], squares * s[:, None]) for arm, s in sides.items()}
        )
    elif len(levels) <= CODES_AT_MOST:
        profile.levels = levels
    study = layout.study
    coded = column.name == study.analysis.site or len(study.report.label(column.name).values) > 2
    if coded and not profile.levels:
        profile.warnings.append(catalog.CODES_BY_MEAN(column.name))
    return profile


def are_measurements(patients: Mapping[str, float]) -> bool:
    """Whether the levels of a column of text are mostly numbers, and too many to be codes."""
    numbers = [n for level, n in patients.items() if is_number(level)]
    return len(numbers) > CODES_AT_MOST and sum(numbers) > sum(patients.values()) / 2
