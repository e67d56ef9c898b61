"""Whether the patients came in matched sets. No setting says so, but the clusters' shapes do."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from dem_spark.checks.case_control import SETS_AS_COHORT
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.stats.scope import Scope
from dem_spark.stats.set_signs import CASES_IN_A_SET, FEWEST_SETS
from dem_spark.stats.shapes import Shapes, matched_sizes, quantity_moments
from dem_spark.study.layout import NUMERIC, Layout, kept_rows
from dem_spark.study.values import ARMS
from dem_spark.totals.tallies import Tallies

_NEARLY_ALL = 0.9
_BEYOND_CHANCE = 1e-4
_AGES_AT_MOST = 125
_PATIENTS_IN_A_SET = 20


def cohort_warnings(tallies: Tallies, layout: Layout) -> Iterator[Diagnostic]:
    """Warns of a cohort whose clusters each hold one event, where chance cannot explain that."""
    if tallies.census or tallies.shapes.empty:
        return
    whole = Scope.whole(tallies, layout)
    for outcome in (outcome for outcome in layout.outcomes if outcome.has_distribution):
        if any(_has_one_event_each(whole.shapes_of(one)) for one in outcome.indicators):
            yield SETS_AS_COHORT(outcome.name, treatment=layout.analysis.treatment)


def _has_one_event_each(shapes: Shapes) -> bool:
    """Sets that agree in their covariates form one cluster, with an event for each of them.

    The chance goes by each group's risk, since a strong effect also gives each pair one event.
    """
    events, patients = np.add(*shapes.sums.values()), np.add(*shapes.n.values())
    clusters, with_one = shapes.sum(1), shapes.sum(events == 1)
    if with_one <= clusters / 2:
        return False
    usual = pd.Series(shapes.clusters * (events == 1)).groupby(patients).sum().idxmax()
    is_pooled = (events > 1) & (events * usual == patients)
    fitting = with_one + shapes.sum(is_pooled)
    if fitting < _NEARLY_ALL * clusters:
        return False
    none, one = [], []
    for arm, n in shapes.n.items():
        risk = shapes.sum(shapes.sums[arm]) / shapes.sum(n)
        none.append((1 - risk) ** n)
        one.append(n * risk * (1 - risk) ** (n - 1))
    chances = one[0] * none[1] + none[0] * one[1]
    chance = min(shapes.sum(chances * ~is_pooled) / shapes.sum(~is_pooled), 1)
    return bool(bdtrc(int(fitting) - 1, int(clusters), chance) < _BEYOND_CHANCE)


def set_identifiers(tallies: Tallies, layout: Layout) -> list[str]:
    """The covariates of a case-control study that name its matched sets.

    Such a column tells the clusters apart by itself, and its values hold a few cases each. An age
    may do both in a small study, so a column with as few values must also look designed.
    """
    kept = kept_rows(tallies.sizes)
    sizes, patients = matched_sizes(kept), kept.n_patients.sum()
    if not patients or kept.n_patients[kept["round"] >= 0].sum() < patients / 4:
        return []
    patterns, matched = int(kept.patterns.sum()), sizes.sum(1)
    is_regular = _is_regular(tallies, layout)
    names = []
    for name, (values, could_be_serial) in _plain_covariates(tallies, layout).items():
        if values < _NEARLY_ALL * patterns / max(len(tallies.subgroups), 1):
            continue
        if values > _AGES_AT_MOST:
            is_id = kept.n_treated.sum() <= _PATIENTS_IN_A_SET * values
        else:
            is_small = values > FEWEST_SETS and patients <= _PATIENTS_IN_A_SET * values
            is_id = (is_regular and values >= matched / 2) or (could_be_serial and is_small)
        if is_id:
            names.append(name)
    return names


def _is_regular(tallies: Tallies, layout: Layout) -> bool:
    """Whether most clusters are matched, and have the same small number of cases."""
    kept = kept_rows(tallies.sizes)
    sizes = matched_sizes(kept)
    patterns, matched = int(kept.patterns.sum()), sizes.sum(1)
    by_cases = pd.Series(sizes.clusters).groupby(sizes.n["treated"]).sum()
    return bool(
        by_cases.max() >= 0.8 * matched
        and by_cases.idxmax() <= min(CASES_IN_A_SET, matched - 1)
        and (matched >= patterns / 2 or layout.analysis.by)
    )


def possible_identifier(tallies: Tallies, layout: Layout) -> str | None:
    """The covariate that would name the sets beside other columns, if the shapes bear that out."""
    covariates = _plain_covariates(tallies, layout)
    possible = [name for name, values in covariates.items() if could_be_ids(*values)]
    if not possible and _is_regular(tallies, layout):
        # A few ids need not start at 1, as when the first are blank. Ages are kept out.
        listed = tallies.values
        unlike_ages = set(listed.covariate[~(listed.number.astype(float) <= _AGES_AT_MOST)])
        possible = [
            name
            for name, (values, _) in covariates.items()
            if values > FEWEST_SETS and layout.analysis.covariates.index(name) in unlike_ages
        ]
    return max(possible, key=lambda name: covariates[name][0], default=None)


def could_be_ids(values: int, could_be_serial: bool) -> bool:
    return values > (FEWEST_SETS if could_be_serial else _AGES_AT_MOST)


def hold_few_cases(shapes: pd.DataFrame) -> bool:
    """Whether groups of these shapes are small enough for sets. See totals/set_shapes.py."""
    return bool((shapes.alike * shapes.n_treated).sum() <= _PATIENTS_IN_A_SET * shapes.alike.sum())


def binned_like_identifiers(tallies: Tallies, layout: Layout) -> Iterator[str]:
    """The binned covariates that spread as serial numbers do, and alike in cases and controls."""
    kept = kept_rows(tallies.sizes)
    for quantity in layout.binned.values() if layout.analysis.case else ():
        cases, controls = (quantity_moments(kept, quantity, arm) for arm in ARMS)
        if not (cases.n and controls.n):
            continue
        mean, other = (float(group.sum / group.n) for group in (cases, controls))
        # Numbers that are evenly spread have a range of √12 standard deviations.
        span = math.sqrt(12 * max(cases.deviations, 0) / float(cases.n))
        if abs(mean - other) < span / 20 and could_be_ids(round(span), 0 < mean < 0.6 * span):
            yield quantity.name


def _plain_covariates(tallies: Tallies, layout: Layout) -> dict[str, tuple[int, bool]]:
    """The `_values` of each covariate that is matched as it stands, as numbers or text."""
    analysis, patterns = layout.analysis, int(kept_rows(tallies.sizes).patterns.sum())
    return {
        name: _values(tallies, position, patterns)
        for position, name in enumerate(analysis.covariates)
        if name not in (*analysis.bins, *analysis.groups)
        and layout.kinds[name] in (*NUMERIC, "text")
    }


def _values(tallies: Tallies, position: int, patterns: int) -> tuple[int, bool]:
    """How many a covariate has, or 0 with fractions, and whether they are text or count from 1."""
    if not tallies.lists(position):
        summed = tallies.numbers[tallies.numbers.covariate == position]
        return 0 if summed.fractional.any() else int(summed.distinct_values.sum()), False
    listed = tallies.values[tallies.values.covariate == position]
    numbers = listed.number.dropna().astype(float)
    if len(numbers):
        return 0 if (numbers % 1 != 0).any() else len(numbers), bool(numbers.min() in (0, 1))
    everyone = kept_rows(tallies.sizes).n_patients.sum()
    is_cut_short = sum(listed[f"n_{arm}"].sum() for arm in ARMS) < everyone
    return patterns if is_cut_short else int(listed.level.count()), True
