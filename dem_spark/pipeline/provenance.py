"""Which rows went into a result, so that a merge can refuse to count them twice."""

from __future__ import annotations

import hashlib
import json
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import pandas as pd

from dem_spark.errors import DemError
from dem_spark.stats.attrition import Removed, kept_counts
from dem_spark.study.definition import Study
from dem_spark.study.layout import Status
from dem_spark.study.words import listing

Record = dict[str, Any]

_OUTSIDE = Status.OUTSIDE_WHERE.label


def source_record(
    study: Study, inputs: list[Record], sizes: pd.DataFrame, left_out: Removed
) -> Record:
    read = [
        sum(counts) for counts in zip(kept_counts(sizes, study), *left_out.values(), strict=True)
    ]
    kept = sizes[sizes.status == Status.KEPT]
    content = [sum(map(int, kept.signature)), *read]
    return {
        "name": study.source,
        "inputs": [
            item.get("path") or item["table"].lower() for item in inputs if "dataframe" not in item
        ],
        "state": _digest([[item.get("bytes"), item.get("modified_ns")] for item in inputs]),
        "where": study.where and " ".join(study.where.split()),
        "content": _digest(content),
        "read": read,
        "outside_where": list(left_out[_OUTSIDE]),
    }


def refuse_repeats(sources: Sequence[tuple[str, Record]]) -> list[str]:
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


def outside_where(sources: Sequence[Record]) -> tuple[int, int]:
    """Rows and patients that no source chose. An input that several read is counted once."""
    readers = defaultdict(list)
    for number, source in enumerate(sources):
        same = [source[key] for key in ("name", "inputs", "state", "read")]
        readers[json.dumps(same) if source["inputs"] else number].append(source)
    totals = [0, 0]
    for group in readers.values():
        for i, read in enumerate(group[0]["read"]):
            chosen = sum(read - source["outside_where"][i] for source in group)
            if chosen > read:
                raise DemError(
                    f"The conditions {listing(source['where'] for source in group)} overlap on "
                    f"{listing(group[0]['inputs'], 2)}, so some rows would count twice. Use "
                    "conditions that exclude each other."
                )
            totals[i] += read - chosen
    return totals[0], totals[1]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]
