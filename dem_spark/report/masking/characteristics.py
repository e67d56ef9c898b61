"""The rows of Table 1 and the balance plots: before matching, after it, and of the unmatched."""

from __future__ import annotations

import math
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np

from dem_spark.report.masking.cells import Beside, Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.shown import Characteristic, Row
from dem_spark.stats.imbalance import imbalances, smd_text
from dem_spark.stats.shapes import Array
from dem_spark.study.definition import ARMS, EMPTY

_FIGURES = ("mean", "sd", "count")
_PARTS = ("before", "after", "represented")
_BEFORE, _AFTER, _REPRESENTED = range(3)


class Columns(NamedTuple):
    shown: list[Characteristic]
    masked_parts: frozenset[str]
    flags: frozenset[str]
    unnamed: frozenset[str]
    imbalance: dict[str, str]
    concerned: set[str]  # the columns of which something is masked
    hidden_after: set[tuple[str, str]]  # levels, with their columns


def characteristics(content: Content, rule: Rule) -> Columns:
    few = [a for a in ARMS if rule.small(content.whole[f"n_{a}"] - content.whole[f"matchable_{a}"])]
    shown, flags, unnamed, concerned, hidden_after = [], set(), set(), set(), set()
    parts: set[str] = set()
    for name, group in groupby(content.characteristics, lambda row: str(row["covariate"])):
        rows = [_without_unmatched(content, row, few) for row in group]
        rows = [
            row for row in rows if row["level"] is None or content.both("n", row).any() or not few
        ]
        if not rows:
            continue
        flags |= {name} if _is_flag(rows) else set()
        for row, hidden in zip(rows, _hidden(content, rule, rows, bool(few)), strict=True):
            parts |= set(compress(_PARTS, hidden))
            concerned |= {name} if hidden.any() else set()
            hidden_after |= {(name, row["level"])} if hidden[_AFTER] else set()
            if hidden.all() and row["level"] not in (None, EMPTY):
                unnamed.add(name)  # a rare value may be one patient's
            else:
                shown.append(_copied(row, hidden))
    imbalance = _imbalance(content, shown, unnamed)
    return Columns(
        shown,
        frozenset(parts),
        frozenset(flags),
        frozenset(unnamed),
        imbalance,
        concerned,
        hidden_after,
    )


def _hidden(content: Content, rule: Rule, rows: list[Row], few: bool) -> Array:
    """For each row of one column, whether each of its three parts is masked."""
    everyone, matchable = (np.array([content.both(n, r) for r in rows]) for n in ("n", "matchable"))
    unmatched = everyone - matchable
    # The counts before matching, less those after it, are then the unmatched.
    telling = unmatched * content.as_if_unweighted(rule.min_cell)
    weighted = np.column_stack([matchable, [_pairs(content, row) for row in rows]])
    levels = np.array([row["level"] is not None for row in rows])
    values = np.array([row["level"] not in (None, EMPTY) for row in rows])
    family = levels & values.any()
    sizes = everyone.sum(axis=1)
    if _is_flag(rows) and rows[1]["level"] == "0":
        sizes[1] = 0  # Table 1 has no row for it, so it costs least

    def enough(hidden: Array, cells: Array, *beside: Beside) -> Array:
        hidden = hidden | rule.small_rows(cells)
        own = [Beside(theirs[family], between[family]) for theirs, between in beside]
        hidden[family] = rule.enough(hidden[family], cells[family], sizes[family], own)
        return hidden

    rare = enough(np.zeros(len(rows), bool), everyone)
    after = enough(rare | rule.small(content.whole["pairs"]), weighted)
    nearly_all = (content.both("n") - content.both("matchable")).min() < rule.min_cell
    seed = rare | np.where(after, nearly_all, rule.small_rows(telling))
    before = enough(seed, everyone, Beside(after, telling))
    hidden = np.column_stack([before, after, enough(before | after, unmatched)])
    if values.any():  # the mean and SD of a few codes would give their counts away
        hidden[~levels] |= hidden[values].any(axis=0)
    else:  # those with no value are the rest
        hidden[levels] |= hidden[~levels].any(axis=0)
    if rows[0]["matched_on"] is None:
        # An earlier release has neither a number's levels nor the means of the matchable.
        hidden[~levels] |= rule.small(rows[0]["smallest_count"] or 0) and not levels[0]
        hidden[:, [_BEFORE, _REPRESENTED]] |= few
    return hidden | (rule.min_cell > 1 and rows[0]["covariate"] in content.manifest["identifiers"])


def _is_flag(rows: list[Row]) -> bool:
    levels = [row["level"] for row in rows if row["level"] != EMPTY]
    return levels in ([None, "0", "1"], [None, "0"], [None, "1"])


def _pairs(content: Content, row: Row) -> float:
    """The weight of a level that was matched on counts its pairs."""
    weight = row["count_treated_after"]
    counts = content.study.estimand == "atm" and row["covariate"] in content.study.keys
    return weight if counts and row["level"] is not None and weight % 1 == 0 else 0


def _without_unmatched(content: Content, row: Row, few: list[str]) -> Row:
    """As if these groups held only their matchable patients, or the others would show."""
    if not few or row["matched_on"] is None:
        return row
    new = dict(row)
    for arm in few:
        new[f"n_{arm}"] = new[f"count_{arm}_before"] = row[f"matchable_{arm}"]
        new |= {f"{what}_{arm}_before": row[f"{what}_matchable_{arm}"] for what in ("mean", "sd")}
    others = [a for a in ARMS if a not in few and row[f"mean_{a}_before"] is not None]
    if not others:
        new["mean_unmatched"] = None
    elif row.get("mean_matchable") is not None:
        new["mean_unmatched"] = _mean_unmatched(content, row, others[0])
    spreads = [new[f"sd_{arm}_before"] for arm in ARMS]
    pooled = 0 if None in spreads else math.sqrt(sum(sd**2 for sd in spreads) / 2)
    for key, one, other in (
        ("smd_before", "mean_treated_before", "mean_control_before"),
        ("smd_after", "mean_treated_after", "mean_control_after"),
        ("smd", "mean_matchable", "mean_unmatched"),
    ):
        a, b = new.get(one), new.get(other)
        if a is None or b is None:
            new[key] = None
        else:
            new[key] = 0.0 if math.isclose(a, b) else (a - b) / pooled if pooled else None
    return new


def _mean_unmatched(content: Content, row: Row, arm: str) -> float | None:
    everyone, matchable = row[f"n_{arm}"], row[f"matchable_{arm}"]
    if row["level"] is not None:
        everyone, matchable = content.whole[f"n_{arm}"], content.whole[f"matchable_{arm}"]
    total = everyone * row[f"mean_{arm}_before"] - matchable * (row[f"mean_matchable_{arm}"] or 0)
    return round(total, 9) / (everyone - matchable) + 0.0 if everyone > matchable else None


def _copied(row: Row, hidden: Array) -> Characteristic:
    before, after = (
        {f"{what}_{arm}": row[f"{what}_{arm}_{when}"] for what in _FIGURES for arm in ARMS}
        | {"smd": row[f"smd_{when}"]}
        for when in ("before", "after")
    )
    if hidden[_BEFORE] and abs(after["smd"] or 0) > 1e-9:  # it is divided by the SD before
        del after["smd"]
    keys = ("mean_matchable", "mean_unmatched", "smd")
    represented = {key: row[key] for key in keys} if keys[0] in row else None  # not in `levels`
    parts = (None if h else p for h, p in zip(hidden, (before, after, represented), strict=True))
    return Characteristic(row["covariate"], row["level"], *parts)


def _imbalance(content: Content, shown: list[Characteristic], unnamed: set[str]) -> dict[str, str]:
    """A figure comes from the rows that are shown, and a masked row gives only its column."""
    rows, partial = [], set(unnamed)
    for own in shown:
        if own.after and "smd" in own.after:
            rows.append({f"{k}_after": v for k, v in own.after.items()} | own._asdict())
        else:
            partial.add(own.covariate)
    sizes = imbalances(rows)
    return {
        name: smd_text(sizes[name]) + " or more" * (name in partial and sizes[name] < math.inf)
        if name in sizes
        else ""
        for name in imbalances(content.characteristics)
    }
