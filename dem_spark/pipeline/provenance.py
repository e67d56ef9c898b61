"""Which rows went into a result, so that a merge can refuse to count them twice."""

from __future__ import annotations

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import pandas as pd

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Address, Diagnostic
from dem_spark.errors import DemError
from dem_spark.files.location import one_spelling
from dem_spark.matching.identifiers import id_counts, id_warnings
from dem_spark.matching.scan import Scan
from dem_spark.pipeline.agreement import merged_labels, refuse_shared_file_names, unit_warnings
from dem_spark.pipeline.descriptions import description_warnings
from dem_spark.pipeline.exclusions import defined_apart, exclusions, outside_where
from dem_spark.reading.cleaning.vocabulary import comparable
from dem_spark.reading.formats.categories import joined_by_column
from dem_spark.result.record import Record
from dem_spark.stats.attrition import (
    Removed,
    added,
    kept_counts,
    removed,
    removed_by_criterion,
    stored_counts,
)
from dem_spark.study.definition import Study
from dem_spark.study.layout import Status, kept_rows, reasons_in
from dem_spark.study.words import listing
from dem_spark.totals.matched import Matched

Facts = dict[str, Any]

_OUTSIDE = Status.OUTSIDE_WHERE.label
_OF_VERSIONS = ("format", "version", "identity")


@dataclass(frozen=True)
class Origin:
    facts: Facts  # for the manifest
    left_out: Removed
    warnings: list[Diagnostic]  # about the input, so a later merge repeats them
    # Reads the commonest values of an outcome. A merge has no patients, and so gives none.
    values_of: Callable[[str], Mapping[str, int]] = lambda outcome: {}


def origin_of_match(scan: Scan, warnings: list[Diagnostic]) -> Origin:
    """`warnings` are those that came up while the patients were added up."""
    source, sizes, layout = scan.source, scan.sizes, scan.layout
    study, patients = layout.study, source.patients
    # In risk sets, the rows of one id are one person, which the table `spans` has seen to.
    counts_ids = study.analysis.id and not study.analysis.treated_on
    ids = id_counts(patients, study, bool(layout.packing.digits)) if counts_ids else {}
    left_out = removed(sizes, study.analysis)
    sources = [_source_facts(study, source.inputs, sizes, left_out)]
    labels = {
        name: [
            {"as_codes": book.held_as_codes, "labels": dict(book.pairs)}
            | ({"files_differ": True} if book.clash else {})
        ]
        for name in study.analysis.columns
        if (book := source.vocabulary(name).labels).pairs and name != study.analysis.id
    }
    facts = {"inputs": source.inputs, "sources": sources, "ids": ids, "value_labels": labels}
    facts["column_labels"] = source.titles
    facts["value_orders"] = source.orders
    competing = {name: counts for name, counts in scan.competing.items() if counts}
    nameable = {name: scan.nameable(counts) for name, counts in competing.items()}
    # None stands for the values that may not be named.
    facts["competing"] = {
        name: [*values, None] if len(values) < len(competing[name]) else list(values)
        for name, values in nameable.items()
    }
    facts["competing_patients"] = nameable
    warnings = [*source.warnings, *warnings, *id_warnings(ids, study.analysis.id), *scan.warnings()]
    outcomes = {outcome.name: outcome for outcome in layout.outcomes}
    return Origin(facts, left_out, warnings, lambda name: scan.values_of(outcomes[name]))


def _merged_competing(parts: Sequence[Record]) -> Facts:
    spellings: dict[str, dict[str | None, str | None]] = defaultdict(dict)
    patients: dict[str, Counter[str]] = defaultdict(Counter)
    for part in parts:
        for name, values in part.manifest["competing"].items():
            counts = part.manifest["competing_patients"].get(name, {})
            for value in values:
                if first := spellings[name].setdefault(value and comparable(value), value):
                    patients[name][first] += counts.get(value, 0)
    return {
        "competing": {
            name: sorted(values.values(), key=lambda value: (value is None, value))
            for name, values in spellings.items()
        },
        "competing_patients": {name: dict(counts) for name, counts in patients.items()},
    }


def origin_of_merge(results: dict[str, Record]) -> Origin:
    parts = list(results.values())
    named = [(name, s) for name, part in results.items() for s in _sources(part)]
    sources = [source for _, source in named]
    warnings = _refuse_repeats(named)
    refuse_shared_file_names(named, parts[0].layout.study)
    repeated = (warning for part in parts for warning in part.diagnostics if warning.of_input)
    warnings += [replace(one, of_one_source=bool(one.counts and sources[1:])) for one in repeated]
    facts: Facts = {"inputs": [{"result": name} for name in results], "sources": sources, "ids": {}}
    facts["value_labels"], doubts = merged_labels(results)
    facts["may_share_patients"] = any(part.manifest.get("may_share_patients") for part in parts)
    facts |= _merged_competing(parts)
    titles = (part.manifest["column_labels"] for part in reversed(parts))
    facts["column_labels"] = {name: title for some in titles for name, title in some.items()}
    facts["value_orders"] = joined_by_column([part.manifest["value_orders"] for part in parts])
    warnings += [*doubts, *unit_warnings(results), *description_warnings(results)]
    if any("criteria" in source for source in sources) and not exclusions(sources):
        warnings.append(catalog.RESULTS_CRITERIA_APART())
    elif names := defined_apart(sources):
        warnings.append(catalog.RESULTS_CONDITIONS_APART(names=listing(names)))
    return Origin(facts, _left_out(parts, sources), warnings)


def cut_from_one_input(parts: Sequence[Record]) -> list[list[int]]:
    """The sets of results that read one input, each under a `where` of its own."""
    readers: dict[str, set[int]] = defaultdict(set)
    for number, part in enumerate(parts):
        for source in _sources(part):
            # Of a DataFrame, only the size is known.
            for name in source["inputs"] or [source["read"]] if source["where"] else ():
                readers[str(name)].add(number)
    return [
        list(numbers)
        for numbers in {tuple(sorted(numbers)) for numbers in readers.values()}
        if len(numbers) > 1
    ]


def share_clusters(parts: Sequence[Record], merged: Matched) -> bool:
    """Whether any patient can match one from another source."""
    manifests = [part.manifest for part in parts]
    patterns = sum(manifest["rows"]["clusters"] for manifest in manifests)
    matchable = merged.sizes.n_patients[merged.sizes["round"] >= 0].sum()
    before = sum(part.tables["attrition"].to_pandas().patients_left.iloc[-1] for part in parts)
    return bool(
        merged.patterns < patterns
        or (merged.design.weighs_clusters and matchable != before)
        or any(manifest.get("clusters_across_sources") for manifest in manifests)
    )


def _sources(part: Record) -> list[Facts]:
    return [{**s, "inputs": list(map(one_spelling, s["inputs"]))} for s in part.manifest["sources"]]


def _left_out(parts: Sequence[Record], sources: list[Facts]) -> Removed:
    steps = [stored_counts(part.tables["attrition"]) for part in parts]
    labels = (status.label for status in reasons_in(parts[0].layout.analysis))
    left_out = {label: added(step[label] for step in steps) for label in labels}
    return {**left_out, Status.OUTSIDE_WHERE.label: outside_where(sources)}


def _source_facts(
    study: Study, inputs: list[Facts], sizes: pd.DataFrame, left_out: Removed
) -> Facts:
    read = added([kept_counts(sizes, study.analysis), *left_out.values()])
    kept = kept_rows(sizes)
    content = [sum(map(int, kept.signature)), *read[:2]]
    criteria = [
        {"name": name, "condition": study.input.where.named[name], "removed": list(gone)}
        for name, gone in removed_by_criterion(sizes, study).items()
    ]
    versions = [
        {"input": _input_name(item)} | {key: item[key] for key in _OF_VERSIONS if key in item}
        for item in inputs
        if "version" in item
    ]
    return {
        "name": study.input.source,
        "inputs": [_input_name(item) for item in inputs if "dataframe" not in item],
        "state": _digest([[item.get("bytes"), item.get("modified_ns")] for item in inputs]),
        "where": study.input.where.text,
        "content": _digest(content),
        "read": list(read[:2]),
        "outside_where": list(left_out[_OUTSIDE][:2]),
        "read_by_group": list(read[2:]),
        "outside_where_by_group": list(left_out[_OUTSIDE][2:]),
        **({"criteria": criteria} if criteria else {}),
        **({"versions": versions} if versions else {}),
    }


def _input_name(item: Facts) -> str:
    return str(item.get("path") or item["table"].lower())


def _read_two_versions(one: Facts, other: Facts) -> bool:
    ours, theirs = (
        {
            one_spelling(table["input"]): (table["version"], table.get("identity"))
            for table in source.get("versions", ())
        }
        for source in (one, other)
    )
    return any(ours[name] != theirs[name] for name in ours.keys() & theirs.keys())


def _refuse_repeats(sources: Sequence[tuple[str, Facts]]) -> list[Diagnostic]:
    """Each source comes with the result that holds it. Returns warnings about the doubtful."""
    doubtful = []
    for (one_result, one), (other_result, other) in combinations(sources, 2):
        first, second = Address(one_result), Address(other_result)
        if _read_two_versions(one, other):
            doubtful.append(catalog.RESULTS_OF_TWO_VERSIONS(result=first, other=second))
        named_apart = one["name"] and other["name"] and one["name"] != other["name"]
        if named_apart:
            continue
        shared = sorted(set(one["inputs"]) & set(other["inputs"]))
        same_rows = one["where"] == other["where"] or None in (one["where"], other["where"])
        alike = one["content"] == other["content"]
        if (shared and same_rows) or (alike and not (one["inputs"] and other["inputs"])):
            what = listing(shared, 2) if shared else "the same DataFrame"
            raise DemError(
                f"{one_result} and {other_result} both hold the rows of {what}, so that source "
                "would count twice. Leave one out. If they are different data, give each run "
                "its own `source` name."
            )
        if alike and not shared:
            doubtful.append(catalog.RESULTS_ALIKE(result=first, other=second))
    return doubtful


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]
