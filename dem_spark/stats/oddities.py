"""Warnings about values that keep patients apart, or together, by accident."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from dem_spark.matching.tallies import Tallies
from dem_spark.reading.cleaning.numbers import is_number, looks_like_code
from dem_spark.reading.cleaning.vocabulary import MISSING
from dem_spark.stats.shapes import measure_moments
from dem_spark.study.layout import Layout, Status
from dem_spark.study.values import ARMS
from dem_spark.study.words import UNKNOWN, counted, fold, is_slip, number_text, positions, truth

_COMPARED_AT_MOST = 300
_SILENCE = "If that is meant, list the column in `verbatim`."
_BOUND = re.compile(r"[<>≤≥]=? ?[\d.,]+|[\d.,]+ ?(\+|or \w+|and \w+)|[\d.,]+ ?([-–]|to) ?[\d.,]+")


def value_warnings(tallies: Tallies, crude: list[dict[str, Any]], layout: Layout) -> list[str]:
    study = layout.study
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for row in tallies.values.dropna(subset="level").itertuples():
        counts[study.analysis.covariates[row.covariate]][row.level] += row.n_treated + row.n_control
    kept = tallies.sizes[tallies.sizes.status == Status.KEPT]
    for i, name in enumerate(study.analysis.by):
        counts[name] = Counter(kept.groupby(f"by{i}").n_patients.sum().to_dict())
    for row in crude:
        if (row["subgroup"], row["measure"]) == ("all", "difference") and row.get("level"):
            counts[row["outcome"]][row["level"]] = row["events_treated"] + row["events_control"]
    found: list[str] = []
    for name, own in counts.items():
        is_text = layout.kinds.get(name, "text") == "text"
        if (
            is_text
            and name not in study.analysis.bins
            and not positions(name, study.analysis.verbatim)
        ):
            labels = study.analysis.groups.get(name, {})
            found += _odd_values(name, {v: int(n) for v, n in own.items() if v not in labels})
            found += _missed_by_na(name, own, study.input.na.given(name))
    others = {own.name: own.levels for own in layout.described if own.kind == "text"}
    if study.analysis.site and len(tallies.sites):
        others[study.analysis.site] = tuple(
            site for site in set(tallies.sites.site) if isinstance(site, str)
        )
    for name, values in others.items():
        if name not in counts and not positions(name, study.analysis.verbatim):
            found += _counted_apart(name, values)
    return found + list(_idle_bins(tallies, layout))


def _counted_apart(name: str, values: Collection[str]) -> Iterator[str]:
    """Of a column that is not matched on."""
    folded = set(map(fold, values))
    if len(folded) < len(values):
        yield (
            f"'{name}' has values that differ only in case or spaces. Typed input keeps its text "
            f"as it is, so they count apart: clean the column. {_SILENCE}"
        )
    yield from _blank_text(name, sorted(folded))


def _blank_text(name: str, folded: Iterable[str]) -> Iterator[str]:
    for blank in [value for value in folded if not value or value in MISSING][:1]:
        yield (
            f"'{name}' holds the text '{blank.upper()}', which counts as a value. If it means "
            f"missing, list it in `na`. {_SILENCE}"
        )


def _odd_values(name: str, counts: Mapping[str, int]) -> Iterator[str]:
    """A rare value may be one patient's, so none is quoted."""
    folded: Counter[str] = Counter()
    for value, count in counts.items():
        folded[fold(value)] += count
    if len(folded) < len(counts):
        yield (
            f"'{name}' has values that differ only in case or spaces. Typed input keeps its text "
            "as it is, so they do not match: clean the column, or join them with `groups`. "
            + _SILENCE
        )
    yield from _blank_text(name, folded)
    others = {value: count for value, count in folded.items() if value and value not in MISSING}
    meanings = [truth(value) for value in others]
    dates = [value for value in others if re.match(r"\d{4}-\d\d-\d\d", value)]
    if None not in meanings and len(set(meanings)) < len(meanings):
        yield (
            f"'{name}' spells yes or no in several ways, which do not match each other. Join them "
            f"with `groups`. {_SILENCE}"
        )
    elif (
        dates and len(dates) < len(others) / 2 and any(map(_BOUND.fullmatch, others.keys() - dates))
    ):
        yield (
            f"'{name}' holds dates among ranges: a spreadsheet may have taken a range such as 1-5 "
            f"for a date. Correct it, or name it with `groups`. {_SILENCE}"
        )
    elif strays := _among_numbers(others):
        yield (
            f"'{name}' holds numbers, but other text for {counted(strays, 'patient')}, who match "
            "only each other; `balance` lists it. Correct it, or list it in `na` or `groups`. "
            + _SILENCE
        )
    elif len(others) <= _COMPARED_AT_MOST and (typo := _misspelt(others)):
        yield (
            f"'{name}' has a value that looks like a misspelling of '{typo[0]}', for "
            f"{counted(typo[1], 'patient')}. Correct it, or join the two with `groups`. {_SILENCE}"
        )


def _missed_by_na(name: str, values: Collection[str], words: Sequence[str]) -> Iterator[str]:
    for word in map(fold, words):
        padded = any(word.isdigit() and value.lstrip("0") == word for value in values)
        if padded or any(is_slip(fold(value), word) for value in values if len(word) > 4):
            yield (
                f"`na` lists '{word}', but '{name}' has a value spelt a little differently, which "
                "is not missing. List it as `balance` spells it."
            )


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


def _idle_bins(tallies: Tallies, layout: Layout) -> Iterator[str]:
    study, kept = layout.study, tallies.sizes[tallies.sizes.status == Status.KEPT]
    for measure in layout.binned:
        name, cuts = measure.name, study.analysis.bins[measure.name].cuts
        rows = tallies.values[
            tallies.values.covariate == study.analysis.covariates.index(name)
        ].dropna(subset="number")
        sizes = dict(zip(rows.number, rows.n_treated + rows.n_control, strict=True))
        treated, control = (measure_moments(kept, measure, arm) for arm in ARMS)
        everyone = treated + control
        if not sizes or not everyone.deviations:
            continue
        mean = float(everyone.mean or 0)
        # One small cut point, far below most values, is more likely a width or a number of bins.
        small = len(cuts) == 1 and 1 < cuts[0] <= min(20 if sizes.get(0, 0) == 0 else 10, mean / 3)
        if len(sizes) == 1 or (small and sizes.get(0, 0) < 0.1 * sum(sizes.values())):
            example = number_text(cuts[0]) if len(cuts) == 1 and cuts[0] > 0 else "5"
            yield (
                f"The `bins` of '{name}' put {'' if len(sizes) == 1 else 'nearly '}everyone into "
                f"one bin, so the groups are not matched on it. Numbers are cut points, in the "
                f"column's own unit: for bands write {name}=width:{example}, and for quartiles "
                f"{name}=quantiles:4."
            )
