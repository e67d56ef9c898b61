"""Table 1: the two groups' characteristics before and after matching, as a manuscript has them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import groupby

from dem_spark.report import tolerances
from dem_spark.report.characteristic import Characteristic
from dem_spark.report.reasons import Noted, Reason, masked
from dem_spark.report.shown import Shown
from dem_spark.report.tables import Table
from dem_spark.stats.schemas import Row
from dem_spark.study import formats
from dem_spark.study.values import ARMS, EMPTY

_BLANK = [""] * 6


def sections(shown: Shown) -> tuple[str, str]:
    return "Matched on", shown.phrases.not_matched_on


def table1(shown: Shown) -> Table:
    """As plain text, for use outside the page."""
    return [[str(cell) for cell in row] for row in with_reasons(shown)]


def with_reasons(shown: Shown) -> Table:
    patients, labels = shown.patients, shown.labels.values()
    columns = [f"{name}, {when}" for when in ("before", "after") for name in (*labels, "SMD")]
    groups = zip(patients.cohort, patients.matchable, patients.few_unmatched, strict=True)
    before = [matchable if few else cohort for cohort, matchable, few in groups]
    small = Noted(f"<{shown.min_cell}", Reason.FEW_PATIENTS)
    few = [small if few else "" for few in patients.few_unmatched]
    table = [
        ["Characteristic", *columns],
        [f"{shown.phrases.members}, n", *before, "", *patients.matchable, ""],
        *([["Left out, with no match", *few, *_BLANK[2:]]] if any(few) else []),
        ["Sum of weights", "", "", "", patients.weight, patients.weight, ""],
        ["Effective sample size", "", "", "", *patients.effective, ""],
    ]
    rows = {
        name: list(same) for name, same in groupby(shown.characteristics, lambda r: r.covariate)
    }
    analysis = shown.analysis
    names = [
        n for n in (*analysis.covariates, *analysis.describe) if n in rows or n in shown.unnamed
    ]
    others = [name for name in names if name not in analysis.keys]
    for heading, section in zip(
        sections(shown), ([n for n in names if n in analysis.keys], others), strict=True
    ):
        if others and (section or not shown.has_sets):
            table.append([heading, *_BLANK])
        for name in section:
            table += _column(shown, name, rows.get(name, []))
    return table


def note(shown: Shown) -> str:
    phrases = shown.phrases
    few = f" Where fewer than {shown.min_cell} of a group have no match, {phrases.few_unmatched}."
    return (
        f"{phrases.table1_before}After matching, the figures are weighted, and describe "
        f"{shown.weighted_whom}. Percentages are of the whole group, or of its sum of weights. "
        "Means are of those with a value. SMD: the standardized mean difference, over the pooled "
        f"SD before matching.{tolerances.table1_note(shown)}"
    ) + (few if any(shown.patients.few_unmatched) else "")


def _column(shown: Shown, name: str, rows: list[Characteristic]) -> Iterator[list[str]]:
    names, row_names, title = shown.names, shown.row_names, shown.row_names.title(name)
    hidden = masked(shown.reasons.get(name, Reason.CHARACTERISTIC))
    nothing = [hidden, hidden, ""] * 2
    number = next((row for row in rows if row.level is None), None)
    rest = [row for row in rows if row.joined_with]
    rows = [row for row in rows if not row.joined_with]
    levels = {row.level: row for row in rows if row.level is not None and row.level != EMPTY}
    plain = number and not any(names.label_of(name, value) for value in levels)
    others = name in shown.unnamed
    flag = plain and name in shown.flags
    if number and plain and not flag and (others or len(levels) != 2):
        spread = "SD in days" if number.is_date else "SD"
        yield [f"{title}, mean ({spread})", *_cells(shown, number, hidden)]
    if flag and (others or "1" in levels):
        yield [
            f"{title}, n (%)",
            *(_cells(shown, levels["1"], hidden) if "1" in levels else nothing),
        ]
    elif levels or not number:
        yield [f"{title}, n (%)", *_BLANK]
        for value in sorted(levels, key=lambda value: names.rank(name, value)):
            yield [f"  {row_names.value(levels[value])}", *_cells(shown, levels[value], hidden)]
        yield from ([f"  {row_names.value(row)}", *_cells(shown, row, hidden)] for row in rest)
        if others and not rest:
            yield [f"  {row_names.others(name)}" if levels else "  All values", *nothing]
    for row in (row for row in rows if row.level == EMPTY):
        yield [f"  {row_names.missing(name)}", *_cells(shown, row, hidden)]


def _cells(shown: Shown, row: Characteristic, hidden: str) -> list[str]:
    spread = max((row.before or row.after or {}).get(f"sd_{arm}") or 0 for arm in ARMS)

    def part(figures: Row | None, places: int, has_counts: bool = True) -> list[str]:
        if not figures:
            return [hidden, hidden, ""]
        cells = []
        for arm in ARMS:
            mean, sd, count = (figures[f"{what}_{arm}"] for what in ("mean", "sd", "count"))
            if mean is None:
                cells.append(formats.NOT_DEFINED)
            elif row.level is None:
                centre = row.mean_text(mean, _rounded(mean, spread))
                cells.append(f"{centre} ({_rounded(sd, spread)})")
            elif not has_counts:
                cells.append(_percent(mean))
            else:
                weight = "<0.1" if 0 < count < 0.05 else f"{count:,.{places}f}"
                cells.append(f"{weight} ({_percent(mean)})")
        if figures.get("smd") is None:
            return [*cells, formats.NOT_DEFINED if "smd" in figures else hidden]
        return [*cells, f"{round(figures['smd'], 3) + 0.0:.3f}"]

    return part(row.before, 0, shown.phrases.has_counts_before) + part(row.after, 1)


def _percent(share: float) -> str:
    """It is 0% or 100% only if it is, as far as a sum of weights in doubles can tell."""
    text = f"{100 * share:.1f}%"
    if text == "0.0%" and share > 0:
        return "<0.1%"
    return ">99.9%" if text == "100.0%" and share < 1 - 1e-14 else text


def _rounded(value: float | None, spread: float) -> str:
    """To the place of the SD's third digit, so that a row has one precision."""
    if value is None or not 1e-6 <= spread < 1e15:
        return formats.mean(value)
    places = max(2 - math.floor(math.log10(spread)), 0)
    return f"{round(value, places) + 0.0:,.{places}f}"
