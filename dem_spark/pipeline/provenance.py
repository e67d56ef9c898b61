"""Which rows went into a result, so that a merge can refuse to count them twice."""

from __future__ import annotations

import hashlib
import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import pandas as pd

from dem_spark.errors import DemError
from dem_spark.files.location import one_spelling
from dem_spark.matching.identifiers import id_counts, id_warnings
from dem_spark.matching.stage import Clusters
from dem_spark.matching.statuses import status_warnings
from dem_spark.matching.suspicions import nameable, outcome_values, scan_warnings
from dem_spark.pipeline.agreement import merged_labels, refuse_shared_file_names, unit_warnings
from dem_spark.pipeline.descriptions import description_warnings
from dem_spark.reading.cleaning.vocabulary import comparable
from dem_spark.reading.source import Source
from dem_spark.result.record import Record
from dem_spark.stats.attrition import Counts, Removed, added, kept_counts, removed, stored_counts
from dem_spark.study.definition import Study
from dem_spark.study.layout import Status
from dem_spark.study.words import Notice, listing

Facts = dict[str, Any]

_OUTSIDE = Status.OUTSIDE_WHERE.label


@dataclass(frozen=True)
class Origin:
    facts: Facts  # for the manifest
    left_out: Removed
    warnings: list[str]  # about the input, so a later merge repeats them
    outcome_values: dict[str, list[str]] = field(default_factory=dict)  # see `figures`


def origin_of_match(source: Source, clusters: Clusters) -> Origin:
    sizes, layout, patients = clusters.sizes, clusters.layout, source.patients
    study = layout.study
    ids = id_counts(patients, study, bool(layout.packing.digits)) if study.analysis.id else {}
    left_out = removed(sizes, study.analysis)
    sources = [_source_facts(study, source.inputs, sizes, left_out)]
    labels = {
        name: [{"as_codes": own.held_as_codes, "labels": dict(own.pairs)}]
        for name in study.analysis.columns
        if (own := source.vocabulary(name).labels).pairs and name != study.analysis.id
    }
    facts = {"inputs": source.inputs, "sources": sources, "ids": ids, "value_labels": labels}
    facts["column_labels"] = source.titles
    facts["competing"] = {
        name: _named(counts, study) for name, counts in clusters.competing.items() if counts
    }
    warnings = [
        *source.warnings,
        *clusters.warnings,
        *id_warnings(ids, study.analysis),
        *scan_warnings(sizes, patients, layout),
        *status_warnings(sizes, clusters.competing, layout),
    ]
    return Origin(facts, left_out, warnings, outcome_values(sizes, patients, layout))


def _named(counts: dict[str, int], study: Study) -> list[str | None]:
    """None stands for the values that may not be named."""
    names = nameable(counts, study)
    return [*names, *[None] * (len(names) < len(counts))]


def _merged_competing(parts: Sequence[Record]) -> dict[str, list[str | None]]:
    found: dict[str, dict[str | None, str | None]] = defaultdict(dict)
    for part in parts:
        for name, values in part.manifest.get("competing", {}).items():
            for value in values:
                found[name].setdefault(value and comparable(value), value)
    return {
        name: sorted(values.values(), key=lambda value: (value is None, value))
        for name, values in found.items()
    }


def origin_of_merge(results: dict[str, Record]) -> Origin:
    parts = list(results.values())
    named = [(name, s) for name, part in results.items() for s in _sources(part)]
    sources = [source for _, source in named]
    warnings = _refuse_repeats(named)
    refuse_shared_file_names(named, parts[0].layout.study)
    warnings += [
        Notice(text) if text in part.manifest.get("notices", ()) else text
        for part in parts
        for text in part.manifest["input_warnings"]
    ]
    facts: Facts = {"inputs": [{"result": name} for name in results], "sources": sources, "ids": {}}
    facts["value_labels"], doubts = merged_labels(results)
    facts["may_share_patients"] = any(part.manifest.get("may_share_patients") for part in parts)
    facts["competing"] = _merged_competing(parts)
    titles = (part.manifest.get("column_labels", {}) for part in reversed(parts))
    facts["column_labels"] = {name: title for own in titles for name, title in own.items()}
    warnings += [*doubts, *unit_warnings(results), *description_warnings(results)]
    return Origin(facts, _left_out(parts, sources), list(dict.fromkeys(warnings)))


def cut_from_one_input(parts: Sequence[Record]) -> list[list[int]]:
    """The sets of results that read one input, each under a `where` of its own."""
    readers: dict[str, set[int]] = defaultdict(set)
    for number, part in enumerate(parts):
        for source in _sources(part):
            # Of a DataFrame, only the size is known.
            for name in source["inputs"] or [source["read"]] if source["where"] else ():
                readers[str(name)].add(number)
    return [list(own) for own in {tuple(sorted(own)) for own in readers.values()} if len(own) > 1]


def share_clusters(parts: Sequence[Record], merged: Clusters) -> bool:
    """Whether any patient can match one from another source."""
    manifests = [part.manifest for part in parts]
    patterns = sum(manifest["rows"]["clusters"] for manifest in manifests)
    matchable = merged.sizes.n_patients[merged.sizes["round"] >= 0].sum()
    before = sum(part.tables["attrition"].to_pandas().patients_left.iloc[-1] for part in parts)
    return bool(
        merged.patterns < patterns
        or matchable != before
        or any(manifest.get("clusters_across_sources") for manifest in manifests)
    )


def _sources(part: Record) -> list[Facts]:
    return [{**s, "inputs": list(map(one_spelling, s["inputs"]))} for s in part.manifest["sources"]]


def _left_out(parts: Sequence[Record], sources: list[Facts]) -> Removed:
    steps = [stored_counts(part.tables["attrition"]) for part in parts]
    labels = (status.label for status in Status if status != Status.KEPT)
    left_out = {label: added(step[label] for step in steps) for label in labels}
    return {**left_out, Status.OUTSIDE_WHERE.label: _outside_where(sources)}


def _source_facts(
    study: Study, inputs: list[Facts], sizes: pd.DataFrame, left_out: Removed
) -> Facts:
    read = added([kept_counts(sizes, study.analysis), *left_out.values()])
    kept = sizes[sizes.status == Status.KEPT]
    content = [sum(map(int, kept.signature)), *read[:2]]
    return {
        "name": study.input.source,
        "inputs": [
            item.get("path") or item["table"].lower() for item in inputs if "dataframe" not in item
        ],
        "state": _digest([[item.get("bytes"), item.get("modified_ns")] for item in inputs]),
        "where": study.input.where and " ".join(study.input.where.split()),
        "content": _digest(content),
        "read": list(read[:2]),
        "outside_where": list(left_out[_OUTSIDE][:2]),
        "read_by_group": list(read[2:]),
        "outside_where_by_group": list(left_out[_OUTSIDE][2:]),
    }


def _refuse_repeats(sources: Sequence[tuple[str, Facts]]) -> list[str]:
    """Each source comes with the result that holds it. Returns warnings about the doubtful."""
    doubtful = []
    for (one_result, one), (other_result, other) in combinations(sources, 2):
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
            doubtful.append(
                f"{one_result} and {other_result} have identical clusters. If one input is a copy "
                "of the other, its patients count twice."
            )
    return doubtful


def _outside_where(sources: Sequence[Facts]) -> Counts:
    """Those whom no source chose. An input that several read is counted once."""
    readers = defaultdict(list)
    for number, source in enumerate(sources):
        same = [source[key] for key in ("name", "inputs", "state", "read")]
        readers[json.dumps(same) if source["inputs"] else number].append(source)

    def counts(source: Facts, key: str) -> Counts:
        return Counts(*source[key], *source.get(f"{key}_by_group", ()))

    totals = []
    for group in readers.values():
        # Each one's outsiders hold all whom the others chose.
        outside = added(counts(source, "outside_where") for source in group)
        left = outside.less(added(counts(source, "read") for source in group[1:]))
        if any(count and count < 0 for count in left):
            raise DemError(
                f"The conditions {listing(source['where'] for source in group)} overlap on "
                f"{listing(group[0]['inputs'], 2)}, so some rows would count twice. Use "
                "conditions that exclude each other."
            )
        totals.append(left)
    return added(totals)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]
