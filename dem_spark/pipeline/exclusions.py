"""Whom `where` left out of a result's sources, in all and by each named criterion."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from dem_spark.errors import DemError
from dem_spark.stats.attrition import Counts, Removed, added
from dem_spark.study.words import listing

Facts = dict[str, Any]  # of one source, as the manifest has them


def outside_where(sources: Sequence[Facts]) -> Counts:
    """Those whom no source chose. An input that several read is counted once."""
    return added(map(_chosen_by_none, _by_input(sources)))


def exclusions(sources: Sequence[Facts]) -> Removed:
    """By the criterion's name. It is empty unless each row can be counted under just one."""
    names, *others = ([c["name"] for c in source.get("criteria", ())] for source in sources)
    if not names or any(other != names for other in others):
        return {}
    inputs = []
    for readers in _by_input(sources):
        # All who read one input must leave out the same rows, until the last criterion parts them.
        first, *rest = (source["criteria"][:-1] for source in readers)
        if any(_spelling(other) != _spelling(first) for other in rest):
            return {}
        shared = [Counts(*criterion["removed"]) for criterion in first]
        inputs.append([*shared, _chosen_by_none(readers).less(added(shared))])
    return dict(zip(names, map(added, zip(*inputs, strict=True)), strict=True))


def defined_apart(sources: Sequence[Facts]) -> list[str]:
    """The criteria that have other conditions for one input than for another."""
    conditions: dict[str, set[frozenset[str]]] = defaultdict(set)
    for readers in _by_input(sources):
        for same in zip(*(source.get("criteria", ()) for source in readers), strict=False):
            spelt = frozenset("".join(criterion["condition"].split()) for criterion in same)
            conditions[same[0]["name"]].add(spelt)
    return [name for name, spelt in conditions.items() if len(spelt) > 1]


def _spelling(criteria: list[Facts]) -> list[tuple[list[str], list[int]]]:
    return [(criterion["condition"].split(), criterion["removed"]) for criterion in criteria]


def _by_input(sources: Sequence[Facts]) -> list[list[Facts]]:
    readers = defaultdict(list)
    for number, source in enumerate(sources):
        same = [source[key] for key in ("name", "inputs", "state", "read")]
        readers[json.dumps(same) if source["inputs"] else number].append(source)
    return list(readers.values())


def _chosen_by_none(readers: list[Facts]) -> Counts:
    def counts(source: Facts, key: str) -> Counts:
        return Counts(*source[key], *source[f"{key}_by_group"])

    # Each one's outsiders hold all whom the others chose.
    outside = added(counts(source, "outside_where") for source in readers)
    left = outside.less(added(counts(source, "read") for source in readers[1:]))
    if any(count and count < 0 for count in left):
        raise DemError(
            f"The conditions {listing(source['where'] for source in readers)} overlap on "
            f"{listing(readers[0]['inputs'], 2)}, so some rows would count twice. Use "
            "conditions that exclude each other."
        )
    return left
