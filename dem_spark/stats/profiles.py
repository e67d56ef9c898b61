"""How each covariate and each column of `describe` is distributed, from the tallies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from dem_spark.matching.tallies import Tallies
from dem_spark.reading.cleaning.numbers import is_number
from dem_spark.stats.shapes import Array, matched_sizes
from dem_spark.stats.views import VIEWS, Views, Weighting, counted, of_listed, of_summed
from dem_spark.study import limits
from dem_spark.study.layout import CODES_AT_MOST, NUMERIC, Described, Layout, Measure, Status
from dem_spark.study.values import ARMS
from dem_spark.study.words import is_identifier, number_text, positions


@dataclass
class Profile:
    name: str
    matched_on: bool
    number: Views | None = None
    # Of text, or of a number that has two values, or a few whole ones.
    levels: dict[str, Views] = field(default_factory=dict)
    missing: Views | None = None
    warnings: list[str] = field(default_factory=list)
    is_identifier: bool = False


def profiles(tallies: Tallies, layout: Layout) -> Iterator[Profile]:
    covariates = _Covariates(tallies, layout)
    yield from map(covariates.profile, range(len(layout.analysis.covariates)))
    yield from (_described(own, tallies.described, layout) for own in layout.described)


class _Covariates:
    def __init__(self, tallies: Tallies, layout: Layout) -> None:
        self._tallies, self._layout, study = tallies, layout, layout.study
        self._kept = kept = tallies.sizes[tallies.sizes.status == Status.KEPT]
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
        found = Profile(name, matched_on=True)
        listed = self._values.get(position, self._tallies.values.iloc[:0])
        missing = listed.level.isna() & listed.number.isna()
        for row in listed[missing].to_dict("records"):
            found.missing = self._everyone.share(row)
        if self._layout.kinds[name] in NUMERIC:
            self._add_number(found, position, listed[~missing])
            return found
        if is_identifier(len(listed[~missing]), self._rows):
            found.warnings.append(_identifier_warning(name) + " `balance` leaves its values out.")
            found.is_identifier = True
        else:
            for row in sorted(listed[~missing].to_dict("records"), key=lambda row: row["level"]):
                found.levels[row["level"]] = self._everyone.share(row)
        everyone = sum(self._everyone[view].n for view in VIEWS[:2])
        if self._tallies.cut_short and listed[VIEWS[:2]].to_numpy().sum() < everyone:
            found.warnings.append(
                f"The covariate '{name}' has too many levels for `balance`, which lists the "
                "commonest. If it is an identifier, remove it; otherwise give it `groups`."
            )
            found.is_identifier = True
        return found

    def _add_number(self, found: Profile, position: int, listed: pd.DataFrame) -> None:
        name, summed = found.name, self._tallies.numbers
        summed = summed if summed.empty else summed[summed.covariate == position]
        present = sum(table[VIEWS[:2]].to_numpy().sum() for table in (listed, summed) if len(table))
        measure = next((item for item in self._layout.binned if item.name == name), None)
        if measure:
            totals = {arm: _totals(self._kept, measure, f"_{arm}") for arm in ARMS}
            found.number = self._weighting.views(totals)
        else:
            listed = listed[listed.number.astype(float).abs() <= limits.MAGNITUDE]
            squared = self._squared_weights(position)
            found.number = of_summed(summed, squared) if len(summed) else of_listed(listed, squared)
            distinct = int(summed.distinct_values.sum()) if len(summed) else len(listed)
            fractional = summed.fractional.any() if len(summed) else (listed.number % 1 != 0).any()
            found.warnings += _too_fine(name, distinct, bool(fractional), self._rows)
            most = (
                limits.DESCRIBED_LEVELS
                if self._layout.study.report.label(name).values
                else CODES_AT_MOST
            )
            if distinct == 2 or (distinct <= most and not fractional):
                for row in listed.sort_values("number").to_dict("records"):
                    found.levels[number_text(row["number"])] = self._everyone.share(row)
        if sum(found.number[view].n for view in VIEWS[:2]) < present:
            found.warnings.append(
                f"The covariate '{name}' holds infinite values. They are matched, and `balance` "
                "leaves them out of its means."
            )

    def _squared_weights(self, position: int) -> dict[str, float]:
        """Of those who have a finite value."""
        everyone, gaps = self._everyone.squared_weights, self._tallies.gaps
        if f"lacking{position}_treated" not in gaps:
            return everyone
        weighting = Weighting(gaps.pool_treated, gaps.pool_control, self._layout.analysis.estimand)
        lost = weighting.squares({a: gaps[f"lacking{position}_{a}"].to_numpy(float) for a in ARMS})
        return {arm: everyone[arm] - lost[arm] for arm in ARMS}


def _totals(table: pd.DataFrame, measure: Measure, end: str = "") -> tuple[Array, Array, Array]:
    sums, squares = ([name + end for name in own] for own in (measure.sums, measure.squares))
    finite = table[f"{measure.column}_finite{end}"].to_numpy(float)
    return finite, table[sums].to_numpy(float), table[squares].to_numpy(float)


def _too_fine(name: str, distinct: int, fractional: bool, rows: int) -> Iterator[str]:
    if is_identifier(distinct, rows) and not fractional:
        yield _identifier_warning(name) + " If it is a measurement, give it `bins`."
    elif distinct > (20 if fractional else 125):  # ages in whole years are meant to match
        yield (
            f"The covariate '{name}' looks continuous ({distinct:,} different values), and "
            f"only equal values match. Give it `bins`, such as {name}: {{quantiles: 4}}."
        )


def _identifier_warning(name: str) -> str:
    return (
        f"The covariate '{name}' looks like an identifier: nearly every row has its own value. "
        "Remove it from `covariates`."
    )


def _described(own: Described, table: pd.DataFrame, layout: Layout) -> Profile:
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
    counts = {level: weighting.counts(by_arm(table[name])) for level, name in own.counts.items()}
    levels = {level: everyone.share(counts[level]) for level in counts}
    listed = table[list(own.counts.values())].sum(axis=1).astype("int64")
    missing = table.patients - listed - table.get(f"{own.column}_finite", 0)
    found = Profile(own.name, matched_on=own.name in layout.analysis.by)
    if missing.any():
        found.missing = everyone.share(weighting.counts(by_arm(missing)))
    if own.kind not in NUMERIC:
        found.levels = levels
        if own.kind == "text" and not positions(own.name, layout.analysis.verbatim):
            found.warnings += _numbers_as_text(own.name, counts)
        return found
    rows = [{"number": float(level), **counts[level]} for level in counts]
    found.number = of_listed(
        pd.DataFrame(rows, columns=["number", *VIEWS]), weighting.squares(by_arm(listed))
    )
    if own.measure:
        finite, sums, squares = _totals(table, own.measure)
        found.number += weighting.views(
            {arm: (finite * s, sums * s[:, None], squares * s[:, None]) for arm, s in sides.items()}
        )
    elif len(levels) <= CODES_AT_MOST:
        found.levels = levels
    study = layout.study
    coded = own.name == study.analysis.site or len(study.report.label(own.name).values) > 2
    if coded and not found.levels:
        found.warnings.append(
            f"'{own.name}' in `describe` is shown by its mean. If its numbers are codes, list it "
            "in `verbatim`, and it is shown by level."
        )
    return found


def _numbers_as_text(name: str, counts: Mapping[str, Mapping[str, float]]) -> Iterator[str]:
    patients = {level: own["n_treated"] + own["n_control"] for level, own in counts.items()}
    numbers = [n for level, n in patients.items() if is_number(level)]
    if len(numbers) > CODES_AT_MOST and sum(numbers) > sum(patients.values()) / 2:
        yield (
            f"'{name}' in `describe` is text, although most values are numbers, so it has levels "
            "and no mean. Correct the others or list them in `na`; in typed input, cast it. If "
            "they are codes, list the column in `verbatim`."
        )
