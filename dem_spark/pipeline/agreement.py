"""Whether results are of one study, and the layout of their merge."""

from __future__ import annotations

import posixpath
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Address, Diagnostic, Place
from dem_spark.errors import DemError
from dem_spark.outcomes.base import Outcome
from dem_spark.pipeline.descriptions import (
    described_by_all,
    merged_descriptions,
    merged_label_settings,
)
from dem_spark.reading.cleaning.labels import moved, reworded
from dem_spark.reading.cleaning.vocabulary import alike, commonest_spellings, comparable
from dem_spark.result.record import Record
from dem_spark.stats.tables import SmallTables, both
from dem_spark.study import limits
from dem_spark.study.criteria import Where
from dem_spark.study.definition import RunSettings, Study, agreed_fields
from dem_spark.study.layout import NUMERIC, Layout
from dem_spark.study.values import ARMS, FILE_COLUMN
from dem_spark.study.words import positions
from dem_spark.study.yaml_text import as_typed, differing

_SIDES = ("event", "no_event")


def _definition(layout: Layout, cleaned: set[str]) -> dict[str, Any]:
    """The settings that must agree, in a form that ignores order and cleaned spellings."""
    study = layout.study

    def value(column: str, text: str | None) -> str | None:
        return alike(text) if text and column in cleaned else text

    settings = study.settings()
    return {
        **{key: settings[key] for key in agreed_fields(layout.analysis)},
        **{key: sorted(settings[key]) for key in ("covariates", "by", "verbatim")},
        **{arm: value(study.analysis.treatment, settings[arm]) for arm in ARMS},
        "bins": {name: bins for name, bins in settings["bins"].items() if name in layout.keys},
        "within": (study.analysis.tolerances, set(study.analysis.dated) & set(settings["within"])),
        "groups": {
            column: {
                label: sorted({str(value(column, m)) for m in members})
                for label, members in g.items()
            }
            for column, g in study.analysis.groups.items()
        },
        "reference": {name: value(name, level) for name, level in settings["reference"].items()},
        study.analysis.terms.outcomes_key: {
            outcome.name: (
                type(outcome),
                {key: getattr(outcome, key) for key in agreed_fields(outcome)}
                | {
                    side: {value(outcome.columns[0], v) for v in getattr(outcome, side)}
                    for side in _SIDES
                },
            )
            for outcome in layout.outcomes
        },
        "relax": [{**round_, "drop": sorted(round_["drop"])} for round_ in settings["relax"]],
    }


def differences(results: dict[str, Record], overrides: dict[str, Any]) -> Iterator[str]:
    cleaned = {name for part in results.values() for name in part.layout.cleaned}
    (first_name, first), *others = results.items()
    for name, part in others:
        one, other = (result.layout.analysis.terms.design for result in (first, part))
        if one != other:
            yield (
                f"{first_name} is {one}, but {name} is {other}, so they cannot be merged. Run both "
                "with `case`, or both without."
            )
            return
    of_risk_sets = (part.layout.analysis for part in results.values())
    if len({analysis.on_calendar for analysis in of_risk_sets if analysis.treated_on}) > 1:
        yield (
            "The days are dates in one result and numbers in another, so they cannot be merged. "
            "Run all with dates, or all with numbers on one axis."
        )
    wanted = _definition(first.layout, cleaned)
    for name, part in others:
        for key, value in _definition(part.layout, cleaned).items():
            if value == wanted[key] or key in overrides:
                continue
            fix = "Run both with the same settings"
            if key == "bins":
                fix += "; quantiles differ from run to run, so give cut points"
            elif key in ARMS and first.layout.analysis.case:
                fix = f"Code the `case` column '{first.layout.analysis.case}' alike in both inputs"
            elif key in ("estimand", "alpha", "reference"):
                fix = f"Give the merge its own `{key}`"
            elif key == "outcomes" and any(o.dates for o in first.layout.outcomes):
                fix += "; if the sources close on different days, give `until` a column with that"
            apart = differing(*(r.layout.study.settings()[key] for r in (first, part)))
            one, other = ("not set" if setting is None else as_typed(setting) for setting in apart)
            yield (
                f"`{key}` is {one} in {first_name}, but {other} in {name}, so they cannot be "
                f"merged. {fix}."
            )


def merged_labels(results: dict[str, Record]) -> tuple[dict[str, list[Any]], list[Diagnostic]]:
    """Each column's different sets of value labels, and warnings. Stops if they contradict."""
    books: dict[str, list[tuple[str, Any]]] = defaultdict(list)
    warnings = []
    for name, part in results.items():
        for column, sets in part.manifest["value_labels"].items():
            known = [book for _, book in books[column]]
            books[column] += [(name, book) for book in sets if book not in known]
    for column, sets in books.items():
        for (first, one), (second, other) in combinations(sets, 2):
            said = f"{first} and {second} label the codes of '{column}' differently"
            a, b = ({c: comparable(t) for c, t in book["labels"].items()} for book in (one, other))
            if moved(a, b) and (one["as_codes"] or other["as_codes"]):
                raise DemError(
                    f"{said}, and the study uses the codes. Run them with the same codes, or name "
                    "the values by their labels."
                )
            if reworded(a, b):
                warnings.append(
                    catalog.RESULTS_LABEL_APART(
                        column, result=Address(first), other=Address(second)
                    )
                )
        labelled = next((name for name, book in sets if not book["as_codes"]), None)
        for name, part in results.items():
            plain = column not in part.manifest["value_labels"]
            if labelled and plain and part.layout.kinds.get(column) in NUMERIC:
                raise DemError(
                    f"Column '{column}' holds labels in {labelled}, but codes in {name}, so "
                    "their clusters would never meet. Run both with `groups` that give the codes "
                    "their labels, or run the files together."
                )
    return {column: [book for _, book in sets] for column, sets in books.items()}, warnings


def unit_warnings(results: dict[str, Record]) -> Iterator[Diagnostic]:
    """A day is a thirtieth of a month. Follow-ups of one study seldom differ so much."""
    lengths: dict[tuple[str, str], list[float]] = defaultdict(list)
    for part in results.values():
        tables = SmallTables(part.tables)
        for outcome in part.layout.outcomes:
            for column, length in outcome.follow_up_lengths(tables).items():
                if length > 0:
                    lengths[outcome.name, column].append(length)
    for (_, column), known in lengths.items():
        if max(known) > 20 * min(known):
            yield catalog.RESULTS_TIME_APART(column)


def merged_layout(results: dict[str, Record], overrides: dict[str, Any]) -> Layout:
    layouts = [part.layout for part in results.values()]
    cleaned = tuple(dict.fromkeys(name for layout in layouts for name in layout.cleaned))
    describe = described_by_all(results)
    is_linked = all(layout.analysis.treated_on and layout.analysis.id for layout in layouts)
    study = replace(layouts[0].study, run=RunSettings()).changed(
        input=(),
        where=Where(),
        **dict.fromkeys(("table", "input_version", "source")),
        # In risk sets, it says that each person's rows were linked.
        id=layouts[0].analysis.id if is_linked else None,
        min_pairs=0,
        count=next((layout.analysis.count for layout in layouts if layout.analysis.count), None),
        min_cell=max(layout.study.report.min_cell for layout in layouts),
        weights=False,
        describe=describe,
        bins={
            n: b for n, b in layouts[0].analysis.bins.items() if n in (*layouts[0].keys, *describe)
        },
        outcomes=tuple(_merged_outcome(o, results, o.name in cleaned) for o in layouts[0].outcomes),
    )
    kinds = {name: _merged_kind(name, results) for name in study.analysis.keys}
    labels = merged_label_settings(results, overrides.get("labels", {}))
    study = study.changed(**overrides | {"labels": labels})
    described = tuple(merged_descriptions(results, cleaned))
    return Layout(study, kinds, cleaned, described=described)


def _merged_outcome(outcome: Outcome, results: dict[str, Record], cleaned: bool) -> Outcome:
    """With every result's horizons and levels."""
    counts: Counter[str] = Counter()
    for part in results.values():
        theirs, tables = part.layout.analysis.outcome(outcome.name), SmallTables(part.tables)
        assert theirs
        outcome = outcome.merged_with(theirs)
        for level in theirs.levels:
            row, *_ = tables.estimates("crude", None, Place("all", outcome.name, level)).values()
            counts[level] += both("events", row).sum()
    if len(outcome.at) > limits.HORIZONS:
        raise DemError(
            f"Together, the results have over {limits.HORIZONS} times in `at` of "
            f"'{outcome.name}', which is the limit. Run them with the same `at`."
        )
    levels = commonest_spellings(counts).values() if cleaned else counts
    return outcome.with_levels(levels)


def _merged_kind(column: str, results: dict[str, Record]) -> str:
    kinds = {name: part.layout.kinds[column] for name, part in results.items()}
    distinct_kinds = set(kinds.values()) - {"void"} or {"void"}
    if len(distinct_kinds) == 1:
        return distinct_kinds.pop()
    if distinct_kinds <= set(NUMERIC):
        return "real" if "real" in distinct_kinds else "decimal"
    if "boolean" in distinct_kinds and distinct_kinds <= {*NUMERIC, "text", "boolean"}:
        return "boolean"  # `ClusterTotals.stacked` checks that the others hold only yes and no.
    # In text files, one year's stray word makes a column text; a single run would do the same.
    exported = all(column in part.layout.cleaned for part in results.values())
    if exported and distinct_kinds <= {*NUMERIC, "text"}:
        return "text"
    (one, kind), *rest = ((name, kind) for name, kind in kinds.items() if kind != "void")
    other, other_kind = next(item for item in rest if item[1] != kind)
    raise DemError(
        f"Column '{column}' is {kind} in {one}, but {other_kind} in {other}, so their clusters "
        "would never meet. Run both with one type for it (for dates in text, set `date_order`)."
    )


def refuse_shared_file_names(sources: Sequence[tuple[str, dict[str, Any]]], study: Study) -> None:
    """Each source comes with its result. One run would have told such files apart."""
    if not positions(FILE_COLUMN, (*study.analysis.keys, study.analysis.site or "")):
        return
    seen: dict[str, tuple[str, set[tuple[str, str]]]] = {}
    for result, source in sources:
        files = defaultdict(set)
        for path in source["inputs"]:
            files[posixpath.basename(path)].add((source["name"], path))
        for name, paths in files.items():
            first, theirs = seen.setdefault(name, (result, paths))
            if theirs != paths:
                raise DemError(
                    f"{first} and {result} have different files called '{name}', which "
                    f"`{FILE_COLUMN}` would take for one. Rename the files and run them again, or "
                    "run them together."
                )
