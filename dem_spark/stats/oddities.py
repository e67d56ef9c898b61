"""Warnings about values that keep patients apart, or together, by accident."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Count, Diagnostic
from dem_spark.reading.cleaning.numbers import is_number, looks_like_code
from dem_spark.reading.cleaning.vocabulary import MISSING
from dem_spark.stats.shapes import quantity_moments
from dem_spark.study.layout import Layout, kept_rows
from dem_spark.study.values import ARMS
from dem_spark.study.words import UNKNOWN, fold, is_slip, number_text, positions, truth
from dem_spark.totals.tallies import Tallies

_COMPARED_AT_MOST = 300
_BOUND = re.compile(r"[<>≤≥]=? ?[\d.,]+|[\d.,]+ ?(\+|or \w+|and \w+)|[\d.,]+ ?([-–]|to) ?[\d.,]+")


def value_warnings(tallies: Tallies, layout: Layout) -> list[Diagnostic]:
    study = layout.study
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for row in tallies.values.dropna(subset="level").itertuples():
        counts[study.analysis.covariates[row.covariate]][row.level] += row.n_treated + row.n_control
    kept = kept_rows(tallies.sizes)
    for i, name in enumerate(study.analysis.by):
        counts[name] = Counter(kept.groupby(f"by{i}").n_patients.sum().to_dict())
    for outcome, level, total, *_ in layout.indicators:
        if level:
            counts[outcome][level] = sum(kept[f"{total}_{arm}"].sum() for arm in ARMS)
    warnings: list[Diagnostic] = []
    for name, column in counts.items():
        is_text = layout.kinds.get(name, "text") == "text"
        if (
            is_text
            and name not in study.analysis.bins
            and not positions(name, study.analysis.verbatim)
        ):
            labels = study.analysis.groups.get(name, {})
            warnings += _odd_values(name, {v: int(n) for v, n in column.items() if v not in labels})
            warnings += _missed_by_na(name, column, study.input.na.given(name))
    others = {column.name: column.levels for column in layout.described if column.kind == "text"}
    if study.analysis.site and len(tallies.sites):
        others[study.analysis.site] = tuple(
            site for site in set(tallies.sites.site) if isinstance(site, str)
        )
    for name, values in others.items():
        if name not in counts and not positions(name, study.analysis.verbatim):
            warnings += _counted_apart(name, values)
    return warnings + list(_idle_bins(tallies, layout))


def _counted_apart(name: str, values: Collection[str]) -> Iterator[Diagnostic]:
    """Of a column that is not matched on."""
    folded = set(map(fold, values))
    if len(folded) < len(values):
        yield catalog.CASE_COUNTS_APART(name)
    yield from _blank_text(name, sorted(folded))


def _blank_text(name: str, folded: Iterable[str]) -> Iterator[Diagnostic]:
    for blank in [value for value in folded if not value or value in MISSING][:1]:
        yield catalog.BLANK_TEXT(name, blank=blank.upper())


def _odd_values(name: str, counts: Mapping[str, int]) -> Iterator[Diagnostic]:
    folded: Counter[str] = Counter()
    for value, count in counts.items():
        folded[fold(value)] += count
    if len(folded) < len(counts):
        yield catalog.CASE_KEEPS_APART(name)
    yield from _blank_text(name, folded)
    others = {value: count for value, count in folded.items() if value and value not in MISSING}
    meanings = [truth(value) for value in others]
    dates = [value for value in others if re.match(r"\d{4}-\d\d-\d\d", value)]
    if None not in meanings and len(set(meanings)) < len(meanings):
        yield catalog.YES_NO_SPELLINGS(name)
    elif (
        dates and len(dates) < len(others) / 2 and any(map(_BOUND.fullmatch, others.keys() - dates))
    ):
        yield catalog.DATES_AMONG_RANGES(name)
    elif strays := _among_numbers(others):
        yield catalog.TEXT_AMONG_NUMBERS(name, patients=Count(strays, "patient"))
    elif len(others) <= _COMPARED_AT_MOST and (typo := _misspelt(others)):
        yield catalog.MISSPELLING(
            name, values={typo[0]: others[typo[0]]}, patients=Count(typo[1], "patient")
        )


def _missed_by_na(name: str, values: Collection[str], words: Sequence[str]) -> Iterator[Diagnostic]:
    for word in map(fold, words):
        padded = any(word.isdigit() and value.lstrip("0") == word for value in values)
        if padded or any(is_slip(fold(value), word) for value in values if len(word) > 4):
            yield catalog.MISSED_BY_NA(name, word=word)


def _among_numbers(counts: Mapping[str, int]) -> int:
    """The patients whose value is a stray word, in a column of numbers."""
    words = {value: n for value, n in counts.items() if not is_number(value)}
    numeric, everyone = sum(counts.values()) - sum(words.values()), sum(counts.values())
    unknown = sum(n for value, n in words.items() if UNKNOWN.fullmatch(value))
    rest = {
        value: n
        for value, n in words.items()
        if not (UNKNOWN.fullmatch(value) or _BOUND.fullmatch(value) or looks_like_code(value))
    }
    if not numeric or sum(rest.values()) > 0.1 * everyone:
        return 0
    coded = any(map(looks_like_code, words))
    return (0 if coded else unknown) + sum(n for n in rest.values() if n <= max(3, everyone / 100))


def _misspelt(counts: Mapping[str, int]) -> tuple[str, int] | None:
    """A common value, and how many have one that is a slip away from it."""
    values = sorted((v for v in counts if len(v) <= 40), key=lambda v: (-counts[v], v))
    for i, common in enumerate(values):
        for other in values[i + 1 :] if counts[common] >= 5 else ():
            rare = (
                counts[other] <= max(2, counts[common] / 20) and 5 * counts[other] <= counts[common]
            )
            if _letters(common) == _letters(other) != "" or (rare and is_slip(common, other)):
                return common, counts[other]
    return None


@lru_cache(_COMPARED_AT_MOST)
def _letters(value: str) -> str:
    """Without the marks that change no meaning. Those of A-, 1.1 and 1-2 do."""
    return re.sub(r"[.,;:!?'\"`_ ](?!\d)|(?<!\d)[_ ]|(?<=[^\W\d])-(?=[^\W\d])", "", value)


def _idle_bins(tallies: Tallies, layout: Layout) -> Iterator[Diagnostic]:
    study, kept = layout.study, kept_rows(tallies.sizes)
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
