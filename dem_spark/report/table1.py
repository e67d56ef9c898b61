"""Table 1: the two groups' characteristics before and after matching, as a manuscript has them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import groupby

from dem_spark.report import formats
from dem_spark.report.content import Content, Row
from dem_spark.report.masking import MASKED, Mask
from dem_spark.report.tables import Table, effective_sizes
from dem_spark.report.wording import WHOM
from dem_spark.stats.balance import MISSING
from dem_spark.study.definition import ARMS

_WHEN = ("before", "after")
_EMPTY, _HIDDEN = [""] * 6, [MASKED, MASKED, ""] * 2


def table1(content: Content, mask: Mask) -> Table:
    whole = content.whole
    columns = [f"{name}, {when}" for when in _WHEN for name in (*content.labels.values(), "SMD")]
    before = [mask.count(whole[f"n_{arm}"], mask.blurs_groups) for arm in ARMS]
    table = [
        ["Characteristic", *columns],
        ["Patients, n", *before, "", *(mask.count(whole[f"matchable_{arm}"]) for arm in ARMS), ""],
        ["Sum of weights", "", "", "", *[mask.count(content.weight)] * 2, ""],
        ["Effective sample size", "", "", "", *effective_sizes(content, mask), ""],
    ]
    matched = [row for row in content.characteristics if row["matched_on"] is not False]
    others = [row for row in content.characteristics if row["matched_on"] is False]
    for heading, rows in (("Matched on", matched), ("Not matched on", others)):
        table += [[heading, *_EMPTY]] * bool(others)
        for name, own in groupby(rows, lambda row: row["covariate"]):
            table += _column(content, name, list(own), mask)
    return table


def note(content: Content) -> str:
    estimand = content.study.estimand
    return (
        f"After matching, the figures are weighted, and describe {WHOM[estimand]} ({estimand}). "
        "Percentages are of the whole group, or of its sum of weights. Means are of those with a "
        "value. SMD: the standardized mean difference, over the pooled SD before matching."
    )


def _column(content: Content, name: str, rows: list[Row], mask: Mask) -> Iterator[list[str]]:
    names, title = content.names, content.names.column(name)
    number = next((row for row in rows if row["level"] is None), None)
    missing = [row for row in rows if row["level"] == MISSING]
    levels = [row for row in rows if row["level"] not in (None, MISSING)]
    labelled = any(names.label_of(name, row["level"]) for row in levels)
    values = [row["level"] for row in levels]

    def cells(row: Row) -> list[str]:
        if mask.hides_row(row):
            return _HIDDEN
        # A count, or its share, would give away a group's size that is rounded.
        return (
            _HIDDEN[:3] + _cells(row)[3:]
            if mask.blurs_groups and row["level"] is not None
            else _cells(row)
        )

    if number and not labelled and len(levels) != 2 and values not in (["0"], ["1"]):
        yield [f"{title}, mean (SD)", *cells(number)]
    if number and not labelled and values in (["0", "1"], ["1"]):
        yield [f"{title}, n (%)", *cells(levels[-1])]
    elif levels or not number:
        yield [f"{title}, n (%)", *_EMPTY]
        # A rare value may be one patient's, so a hidden one is not named.
        shown = [row for row in levels if not mask.hides_row(row)]
        for row in sorted(shown, key=lambda row: names.rank(name, row["level"])):
            yield [f"  {names.value(name, row['level']) or '(blank)'}", *cells(row)]
        if len(shown) < len(levels):
            yield ["  Other values" if shown else "  All values", *_HIDDEN]
    yield from ([f"  {names.label_of(name, MISSING) or 'Missing'}", *cells(r)] for r in missing)


def _cells(row: Row) -> list[str]:
    cells = []
    spread = max(row[f"sd_{arm}_before"] or 0 for arm in ARMS)
    for when in _WHEN:
        for arm in ARMS:
            mean, sd, count = (row[f"{what}_{arm}_{when}"] for what in ("mean", "sd", "count"))
            if mean is None:
                cells.append(formats.NOT_DEFINED)
            elif row["level"] is None:
                cells.append(f"{_rounded(mean, spread)} ({_rounded(sd, spread)})")
            else:
                cells.append(f"{count:,.{int(when == 'after')}f} ({_percent(mean)})")
        smd = row[f"smd_{when}"]
        cells.append(formats.NOT_DEFINED if smd is None else f"{round(smd, 3) + 0.0:.3f}")
    return cells


def _percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{100 * share:.1f}%"


def _rounded(value: float | None, spread: float) -> str:
    """To the place of the SD's third digit, so that a row has one precision."""
    if value is None or not 1e-6 <= spread < 1e15:
        return formats.mean(value)
    places = max(2 - math.floor(math.log10(spread)), 0)
    return f"{round(value, places) + 0.0:,.{places}f}"
