"""Warnings about values that keep patients apart, or together, by accident."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Count, Diagnostic
from dem_spark.reading.cleaning.numbers import is_number, looks_like_code
from dem_spark.reading.cleaning.vocabulary import MISSING
from dem_spark.stats.profiles import are_measurements
from dem_spark.stats.shapes import quantity_moments
from dem_spark.study.estimands import CRUDE
from dem_spark.study.layout import Layout, kept_rows
from dem_spark.study.values import ARMS, Bins
from dem_spark.study.words import fold, is_slip, means_unknown, number_text, positions, truth
from dem_spark.totals.tallies import Tallies

_COMPARED_AT_MOST = 300
_BOUND = re.compile(r"[<>≤≥]=? ?[\d.,]+|[\d.,]+ ?(\+|or \w+|and \w+)|[\d.,]+ ?([-–]|to) ?[\d.,]+")


class _Values(NamedTuple):
    """A column of text in one of its roles."""

    name: str
    patients: Mapping[str, int]  # for each value
    effect: str = ""  # of a slip, if the column is not matched on


def value_warnings(tallies: Tallies, layout: Layout) -> list[Diagnostic]:
    """A column that has several roles is checked in the first."""
    study, analysis, columns = layout.study, layout.analysis, dict[str, _Values]()
    for column in _text_columns(tallies, layout):
        if not positions(column.name, analysis.verbatim):
            columns.setdefault(column.name, column)
    warnings = list(_without_values(tallies, layout))
    for name, patients, effect in columns.values():
        groups = analysis.groups.get(name, {})
        counts = {value: int(n) for value, n in patients.items() if value not in groups}
        warnings += odd_values(name, counts, effect)
        warnings += _missed_by_na(name, patients, study.input.na.given(name))
        if name == analysis.site and any(map(means_unknown, _filled(patients))):
            warnings.append(catalog.UNKNOWN_SITE(name))
    return warnings + list(_idle_bins(tallies, layout))


def _text_columns(tallies: Tallies, layout: Layout) -> Iterator[_Values]:
    analysis, kept = layout.analysis, kept_rows(tallies.sizes)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for row in tallies.values.dropna(subset="level").itertuples():
        counts[analysis.covariates[row.covariate]][row.level] += row.n_treated + row.n_control
    for i, name in enumerate(analysis.by):
        counts[name] = Counter(kept.groupby(f"by{i}").n_patients.sum().to_dict())
    for name, patients in counts.items():
        if layout.kinds[name] == "text" and name not in analysis.bins:
            yield _Values(name, patients)
    for outcome in layout.outcomes:
        levels = {
            level: sum(kept[f"{total}_{arm}"].sum() for arm in ARMS)
            for _, level, total, *_ in outcome.indicators
            if level is not None
        }
        if levels:
            yield _Values(outcome.name, levels, "It counts as a level of its own")
    if analysis.site and len(tallies.sites):
        by_site = tallies.sites.groupby("site")[[f"{CRUDE}_n_{arm}" for arm in ARMS]].sum()
        sites = {site: n for site, n in by_site.sum(axis=1).items() if isinstance(site, str)}
        yield _Values(analysis.site, sites, "It counts as a site of its own in the intervals")
    for column in (column for column in layout.described if column.kind == "text"):
        levels = {level: tallies.described[total].sum() for level, total in column.counts.items()}
        if not are_measurements(levels):
            yield _Values(column.name, levels, "It gets a row of its own in Table 1")


def _without_values(tallies: Tallies, layout: Layout) -> Iterator[Diagnostic]:
    analysis, kept, listed = layout.analysis, kept_rows(tallies.sizes), tallies.values
    if kept.empty:
        return
    blank = listed[listed.level.isna() & listed.number.isna()]
    results = {column.name: "Table 1 has none" for column in layout.described if not column.totals}
    for row in blank[blank.n_treated + blank.n_control == kept.n_patients.sum()].itertuples():
        results[analysis.covariates[row.covariate]] = "the groups are not matched on it"
    for i, name in enumerate(analysis.by):
        if kept[f"by{i}"].isna().all():
            results[name] = "it makes no subgroups"
    for name, result in results.items():
        yield catalog.NO_VALUE(name, who="patient", result=result)


def _filled(values: Iterable[str]) -> list[str]:
    return [word for word in map(fold, values) if word and word not in MISSING]


def odd_values(name: str, counts: Mapping[str, int], effect: str = "") -> Iterator[Diagnostic]:
    """`effect` says what a slip does in a column that is not matched on."""
    folded: Counter[str] = Counter()
    for value, count in counts.items():
        folded[fold(value)] += count
    if len(folded) < len(counts):
        yield (catalog.CASE_COUNTS_APART if effect else catalog.CASE_KEEPS_APART)(name)
    others = {value: folded[value] for value in _filled(folded)}
    for blank in sorted(folded.keys() - others.keys())[:1]:
        yield catalog.BLANK_TEXT(name, blank=blank.upper())
    meanings = [truth(value) for value in others]
    dates = [value for value in others if re.match(r"\d{4}-\d\d-\d\d", value)]
    if None not in meanings and len(set(meanings)) < len(meanings):
        yield catalog.YES_NO_SPELLINGS(name, effect=effect)
    elif (
        dates and len(dates) < len(others) / 2 and any(map(_BOUND.fullmatch, others.keys() - dates))
    ):
        yield catalog.DATES_AMONG_RANGES(name, effect=effect)
    elif strays := _among_numbers(others):
        yield catalog.TEXT_AMONG_NUMBERS(name, patients=Count(strays, "patient"), effect=effect)
    elif typo := _misspelt(others):
        values, patients = {typo[0]: others[typo[0]]}, Count(typo[1], "patient")
        yield catalog.MISSPELLING(name, values=values, patients=patients, effect=effect)


def _missed_by_na(name: str, values: Collection[str], words: Sequence[str]) -> Iterator[Diagnostic]:
    for word in map(fold, words):
        padded = any(word.isdigit() and value.lstrip("0") == word for value in values)
        if padded or any(is_slip(fold(value), word) for value in values if len(word) > 4):
            yield catalog.MISSED_BY_NA(name, word=word)


def _among_numbers(counts: Mapping[str, int]) -> int:
    """The patients whose value is a stray word, in a column of numbers."""
    words = {value: n for value, n in counts.items() if not is_number(value)}
    numeric, everyone = sum(counts.values()) - sum(words.values()), sum(counts.values())
    unknown = sum(n for value, n in words.items() if means_unknown(value))
    rest = {
        value: n
        for value, n in words.items()
        if not (means_unknown(value) or _BOUND.fullmatch(value) or looks_like_code(value))
    }
    if not numeric or sum(rest.values()) > 0.1 * everyone:
        return 0
    coded = any(map(looks_like_code, words))
    return (0 if coded else unknown) + sum(n for n in rest.values() if n <= max(3, everyone / 100))


def _misspelt(counts: Mapping[str, int]) -> tuple[str, int] | None:
    """A common value, and how many have one that is a slip away from it."""
    values = sorted((v for v in counts if len(v) <= 40), key=lambda v: (-counts[v], v))
    first: dict[str, str] = {}
    for value in values:
        common = first.setdefault(_letters(value) or value, value)
        if common != value and counts[common] >= 5:
            return common, counts[value]
    # Among hundreds of names, some differ by one letter and are both meant.
    for common, other in combinations(values if len(values) <= _COMPARED_AT_MOST else (), 2):
        rare = counts[other] <= max(2, counts[common] / 20) and 5 * counts[other] <= counts[common]
        if rare and is_slip(common, other):
            return common, counts[other]
    return None


def _letters(value: str) -> str:
    """Without the marks that change no meaning. Those of A-, 1.1 and 1-2 do."""
    return re.sub(r"[.,;:!?'\"`_ ](?!\d)|(?<!\d)[_ ]|(?<=[^\W\d])-(?=[^\W\d])", "", value)


def _idle_bins(tallies: Tallies, layout: Layout) -> Iterator[Diagnostic]:
    study, kept = layout.study, kept_rows(tallies.sizes)
    for place, name in enumerate(study.analysis.covariates):
        # One period is ordinary, as in a year's result that is to be merged.
        is_cut = name in study.analysis.dated and study.analysis.bins.get(name, Bins()).cuts
        if is_cut and tallies.values.level[tallies.values.covariate == place].nunique() == 1:
            yield catalog.IDLE_DATE_BINS(name)
    for quantity in layout.binned.values():
        name, cuts = quantity.name, study.analysis.bins[quantity.name].cuts
        rows = tallies.values[
            tallies.values.covariate == study.analysis.covariates.index(name)
        ].dropna(subset="number")
        sizes = dict(zip(rows.number, rows.n_treated + rows.n_control, strict=True))
        treated, control = (quantity_moments(kept, quantity, arm) for arm in ARMS)
        everyone = treated + control
        if not sizes or not everyone.deviations:
            continue
        mean = float(everyone.mean or 0)
        # One small cut point, far below most values, is more likely a width or a number of bins.
        small = len(cuts) == 1 and 1 < cuts[0] <= min(20 if sizes.get(0, 0) == 0 else 10, mean / 3)
        if len(sizes) == 1 or (small and sizes.get(0, 0) < 0.1 * sum(sizes.values())):
            example = number_text(cuts[0]) if len(cuts) == 1 and cuts[0] > 0 else "5"
            yield catalog.IDLE_BINS(
                name, who="everyone" if len(sizes) == 1 else "nearly everyone", width=example
            )
