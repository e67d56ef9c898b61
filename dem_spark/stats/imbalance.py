"""The columns in which the groups still differ after matching, and what to try."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.study.definition import Analysis
from dem_spark.study.values import ARMS
from dem_spark.study.words import listing

LIMIT = 0.1  # the usual one; see Austin, Statistics in Medicine 28 (2009), 3083
OPENING = "The groups still differ after matching"

Row = Mapping[str, Any]


def imbalances(rows: Iterable[Row]) -> dict[str, float]:
    """Each such column's largest |SMD| among these rows of `balance` and `levels`."""
    sizes: dict[str, float] = {}
    for row in rows:
        if (size := _size(row)) > LIMIT + 1e-12:
            sizes[row["covariate"]] = max(size, sizes.get(row["covariate"], 0))
    return sizes


def _size(row: Row) -> float:
    """A row's |SMD|, which is infinite where each group has one value, and not the same."""
    if row["smd_after"] is not None:
        return float(abs(row["smd_after"]))
    means = [row[f"mean_{arm}_after"] for arm in ARMS]
    return math.inf if None not in means and not math.isclose(*means) else 0.0


def smd_text(size: float) -> str:
    if size == math.inf:
        return "no overlap"
    return f"SMD {size:.{3 if size < LIMIT + 0.005 else 2}f}"


def statement(figures: Mapping[str, str], title: Callable[[str], str] = "'{}'".format) -> str:
    """`figures` has what is said of each column in brackets, if anything."""
    named = (f"{title(name)} ({said})" if said else title(name) for name, said in figures.items())
    return f"{OPENING} (|SMD| above {LIMIT}), which may bias the estimates: {', '.join(named)}."


def advice(columns: Collection[str], analysis: Analysis, has_sets: bool = False) -> str:
    """With `has_sets`, the patients came in matched sets, which a further covariate would split."""
    loosened = analysis.loosened
    for_described = f"Try matching on {{}} in `covariates`, {analysis.terms.worth_matching}."
    if has_sets:
        for_described = (
            "If the sets are ready-made, adjust for {} in a conditional logistic regression of "
            "your own. In a registry, match on it too."
        )
    remedies = {
        "Try narrower `bins` for {}.": set(analysis.bins).intersection(analysis.keys)
        - set(analysis.dated),
        "Try a narrower tolerance in `within` for {}.": set(analysis.tolerances),
        "Try keeping {} out of `relax`; round 0 in `rounds` has the exact matches.": loosened,
        for_described: set(analysis.describe),
    }
    return " ".join(
        text.format(listing(names, len(names)))
        for text, concerned in remedies.items()
        if (names := [name for name in columns if name in concerned])
    )


def imbalance_warnings(
    rows: Iterable[Row], analysis: Analysis, has_sets: bool = False
) -> list[Diagnostic]:
    figures = {name: smd_text(size) for name, size in imbalances(rows).items()}
    text = f"{statement(figures)} {advice(figures, analysis, has_sets)}"
    return [catalog.IMBALANCE(text=text.rstrip())] if figures else []
