"""The rows of Table 1 and the balance plots: before matching, after it, and of the unmatched."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from functools import partial
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np

from dem_spark.report.masking.cells import Beside, Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.masking.recounting import (
    is_date,
    joined,
    with_one_value,
    without_unmatched,
)
from dem_spark.report.reasons import MASKED, Reason
from dem_spark.report.shown import Characteristic
from dem_spark.stats.imbalance import imbalances, smd_text
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.study.values import ARMS, EMPTY

_FIGURES = ("mean", "sd", "count")
_PARTS = ("before", "after", "represented")
BEFORE, AFTER, _REPRESENTED = range(3)


class Part(NamedTuple):
    """One row's figures before matching, after it, or of the unmatched."""

    column: str
    level: str | None
    when: int


class Columns(NamedTuple):
    shown: list[Characteristic]
    masked_parts: set[str]
    flags: set[str]
    unnamed: set[str]
    imbalance: dict[str, str]
    reasons: dict[str, Reason]  # for each column of which something is masked
    hidden: set[Part]


def characteristics(content: Content, rule: Rule, withheld: Collection[Part] = ()) -> Columns:
    """`withheld` are the parts that would give a subgroup away."""
    few = content.few_unmatched(rule)
    sizes = np.array([content.whole[f"{'matchable' if a in few else 'n'}_{a}"] for a in ARMS])
    columns = Columns([], set(), set(), set(), {}, {}, set())
    for name, group in groupby(content.characteristics, lambda row: str(row["covariate"])):
        rows = [without_unmatched(content, row, few) for row in group]
        rows = [r for r in rows if r["level"] is None or content.both("n", r).any() or not few]
        if not rows:
            continue
        hidden = _hidden(content, rule, rows, bool(few), withheld)
        if _is_flag(rows):
            columns.flags.add(name)
        columns.masked_parts.update(_PARTS[part] for part in np.nonzero(hidden)[1])
        if hidden.any():
            columns.reasons[name] = _reason(content, rows[0])
        columns.hidden.update(Part(name, rows[i]["level"], when) for i, when in np.argwhere(hidden))
        # A rare value may be one patient's, so it is not named.
        named = [
            not h.all() or r["level"] in (None, EMPTY) for r, h in zip(rows, hidden, strict=True)
        ]
        columns.shown.extend(map(partial(_copied, content), compress(rows, named), hidden[named]))
        if not all(named):
            columns.unnamed.add(name)
            columns.shown.extend(_the_rest(content, rule, rows, hidden, sizes))
    columns.imbalance.update(_imbalance(content, columns.shown, columns.unnamed))
    return columns


def _reason(content: Content, row: Row) -> Reason:
    if row["covariate"] in content.manifest["identifiers"]:
        return Reason.IDENTIFIER
    if row.get("lacks_detail"):
        return Reason.EARLIER_RELEASE
    if row["covariate"] in content.analysis.tolerances:
        return Reason.TOLERANT_COLUMN
    return Reason.BY_COLUMN if row["covariate"] in content.analysis.by else Reason.CHARACTERISTIC


def _the_rest(
    content: Content, rule: Rule, rows: list[Row], hidden: Array, sizes: Array
) -> Iterator[Characteristic]:
    """The masked levels as one row, where it follows from the others anyway."""
    levels = np.array([row["level"] is not None for row in rows])
    gone, left = levels & hidden.all(axis=1), levels & ~hidden.all(axis=1)
    still_hidden = hidden[left].any(axis=0) | [False, False, True]
    if left.any() and not still_hidden.all():
        members = list(compress(rows, gone))
        common = [r["level"] for r in members if not rule.small(*content.both("n", r))]
        level = common[0] if len(common) == 1 else EMPTY
        rare = {
            "missing" if r["level"] == EMPTY else "another value"
            for r in members
            if r["level"] != level
        }
        row = _copied(content, joined(members, sizes) | {"level": level}, still_hidden)
        yield row._replace(joined_with=" or ".join(sorted(rare)))


def _hidden(
    content: Content, rule: Rule, rows: list[Row], few: bool, withheld: Collection[Part]
) -> Array:
    """For each row of one column, whether each of its three parts is masked."""
    everyone, matchable = (np.array([content.both(n, r) for r in rows]) for n in ("n", "matchable"))
    telling = _telling(content, rule, rows, everyone, matchable)
    levels = np.array([row["level"] is not None for row in rows])
    values = np.array([row["level"] not in (None, EMPTY) for row in rows])
    families = [*_within_subgroups(content, rows), levels & values.any()]
    sizes = everyone.sum(axis=1)
    is_number = not values.any() and not levels[0] and not rows[0].get("lacks_detail")
    if is_number and (higher := with_one_value(content, rows[0])) is not None:
        everyone, matchable = (
            np.hstack([counts, np.outer(~levels, [*k, *(counts[0] - k)])])
            for counts, k in zip((everyone, matchable), higher, strict=True)
        )
        telling = everyone - matchable
    unmatched = everyone - matchable
    weighted = np.column_stack([matchable, [_pairs(content, row) for row in rows]])
    if _is_flag(rows) and rows[1]["level"] == "0":
        sizes[1] = 0  # Table 1 has no row for it, so it costs least

    def enough(hidden: Array, cells: Array, *beside: Beside) -> Array:
        hidden = hidden | rule.small_rows(cells)
        while True:
            so_far = hidden.sum()
            for family in families:
                others = [Beside(theirs[family], between[family]) for theirs, between in beside]
                hidden[family] = rule.enough(hidden[family], cells[family], sizes[family], others)
            if len(families) == 1 or hidden.sum() == so_far:
                return hidden

    def asked(when: int) -> Array:
        return np.array([Part(row["covariate"], row["level"], when) in withheld for row in rows])

    rare = enough(np.zeros(len(rows), bool), everyone)
    after = enough(rare | asked(AFTER) | content.few_matched(rule), weighted)
    nearly_all = content.nearly_all_matched(rule.min_cell)
    seed = rare | asked(BEFORE) | np.where(after, nearly_all, rule.small_rows(telling))
    before = enough(seed, everyone, Beside(after, telling))
    hidden = np.column_stack([before, after, enough(before | after, unmatched)])
    if rows[0]["covariate"] in content.analysis.tolerances and after[values].any():
        # The controls' weight at one value counts the treated at the values around it.
        hidden[values, AFTER] = True
    if values.any():  # the mean and SD of a few codes would give their counts away
        hidden[~levels] |= hidden[values].any(axis=0)
    else:  # those with no value are the rest
        hidden[levels] |= hidden[~levels].any(axis=0)
    if rows[0].get("lacks_detail"):
        # Neither a number's levels nor the means of the matchable are known.
        hidden[~levels] |= rule.small(rows[0]["smallest_count"] or 0) and not levels[0]
        hidden[:, [BEFORE, _REPRESENTED]] |= few
    return hidden | (rule.min_cell > 1 and rows[0]["covariate"] in content.manifest["identifiers"])


def _within_subgroups(content: Content, rows: list[Row]) -> list[Array]:
    """The levels that `bins` or `groups` pool into one value of `by`, which gives their sum."""
    column = rows[0]["covariate"]
    if column not in content.analysis.by:
        return []
    values = [
        None if r["level"] is None else content.subgroup_value(column, r["level"]) for r in rows
    ]
    pooled = (value for value in dict.fromkeys(values) if values.count(value) > 1)
    return [np.array([value == other for other in values]) for value in pooled]


def _telling(
    content: Content, rule: Rule, rows: list[Row], everyone: Array, matchable: Array
) -> Array:
    """The unmatched of each group and of both, where counts before less weights after give them."""
    weights = np.array([[row[f"count_{arm}_after"] or 0 for arm in ARMS] for row in rows])
    alike = np.isclose(weights, matchable, rtol=1e-12) | content.as_if_unweighted(rule.min_cell)
    unmatched = everyone - matchable
    both = unmatched.sum(axis=1) * (content.analysis.estimand.groups == ARMS)
    return np.column_stack([unmatched * alike, both])


def _is_flag(rows: list[Row]) -> bool:
    levels = [row["level"] for row in rows if row["level"] != EMPTY]
    return levels in ([None, "0", "1"], [None, "0"], [None, "1"])


def _pairs(content: Content, row: Row) -> float:
    """The weight of a level that was matched on counts its pairs."""
    weight = row["count_treated_after"]
    counts = content.analysis.estimand.is_of_pairs and row["covariate"] in content.analysis.keys
    if not counts or row["level"] is None:
        return 0
    # In risk sets, it is a sum of fractions that may miss the whole number by a last bit.
    return round(weight) if math.isclose(weight, round(weight)) else 0


def _copied(content: Content, row: Row, hidden: Array) -> Characteristic:
    before, after = (
        {f"{what}_{arm}": row[f"{what}_{arm}_{when}"] for what in _FIGURES for arm in ARMS}
        | {"smd": row[f"smd_{when}"]}
        for when in ("before", "after")
    )
    if hidden[BEFORE] and abs(after["smd"] or 0) > 1e-9:  # it is divided by the SD before
        del after["smd"]
    keys = ("mean_matchable", "mean_unmatched", "smd")
    represented = {key: row[key] for key in keys} if keys[0] in row else None  # not in `levels`
    parts = (None if h else p for h, p in zip(hidden, (before, after, represented), strict=True))
    return Characteristic._make([row["covariate"], row["level"], *parts, "", is_date(content, row)])


def _imbalance(content: Content, shown: list[Characteristic], unnamed: set[str]) -> dict[str, str]:
    """A figure comes from the rows that are shown, and a masked row gives only its column."""
    rows, partial = [], set(unnamed)
    for row in shown:
        if row.after and "smd" in row.after:
            rows.append({f"{k}_after": v for k, v in row.after.items()} | row._asdict())
        else:
            partial.add(row.covariate)
    sizes = imbalances(rows)
    # Without a few unmatched patients, a row that is shown can differ where `balance` does not.
    return {
        name: smd_text(sizes[name])
        + (" or more" if name in partial and sizes[name] < math.inf else "")
        if name in sizes
        else MASKED
        if name in partial
        else ""
        for name in imbalances(content.characteristics) | sizes
    }
