"""A file for Stata 14 and later, through pandas, which needs the whole table in memory."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
from pandas.io.stata import StataParser

from dem_spark.errors import DemError
from dem_spark.export.tables import Rows, held
from dem_spark.export.values import dates_within, exact, largest, simple
from dem_spark.study import limits
from dem_spark.study.words import listing

_LONGEST, _LONGEST_LABEL, _LARGEST_LONG = 32, 80, 2_147_483_620
_LABEL_BYTES = 32_000  # for all value labels of a variable, in pandas
_CALENDAR = datetime.date(1678, 1, 1), datetime.date(2261, 12, 31)  # that of older pandas
_KEYWORDS = frozenset(StataParser().RESERVED_WORDS)  # which pandas would rename
_RESERVED = re.compile(r"_(all|b|coef|cons|n|N|pi|pred|rc|se|skip)|str(\d+|L)|if|in|int|using|with")


def write_stata(rows: Rows, path: str) -> list[str]:
    most = limits.EXPORTED_STATA_CELLS
    refusal = (
        f"'{rows.name}' has over {most:,} cells, the limit for a .dta file. Export it as .csv, "
        "which Stata reads with `import delimited`."
    )
    table = held(rows, most // len(rows.schema), refusal)
    names = stata_names(table.column_names)
    columns = dict(zip(names, map(_fitted, table.columns, table.column_names), strict=True))
    date_formats = {
        name: "td" if pa.types.is_date(column.type) else "tc"
        for name, column in columns.items()
        if pa.types.is_temporal(column.type)
    }
    frame = pd.DataFrame({name: _series(column) for name, column in columns.items()})
    changed = {new: old for new, old in zip(names, table.column_names, strict=True) if new != old}
    titles, labels, warnings = {}, {}, []
    for new, old in zip(names, table.column_names, strict=True):
        title = dict.fromkeys([old if new in changed else "", rows.titles.get(old, "")])
        titles[new] = ": ".join(filter(None, title))[:_LONGEST_LABEL]
        if old in rows.labels and frame[new].dtype.kind in "if":
            labels[new], lost = _value_labels(rows.labels[old], set(frame[new].dropna().unique()))
            if lost:
                warnings.append(
                    f"Some codes of '{old}' are written without their labels. A .dta file gets "
                    f"labels only for whole numbers up to {_LARGEST_LONG:,}, and {_LABEL_BYTES:,} "
                    "bytes of them for a variable. Without --codes, it holds the labels as text."
                )
    with open(path, "wb") as file:
        frame.to_stata(
            file,
            version=118 if len(names) < 1 << 15 else 119,
            write_index=False,
            convert_dates=date_formats,
            variable_labels=titles,
            value_labels={name: by_code for name, by_code in labels.items() if by_code},
        )
    pairs = listing((f"'{old}' is {new}" for new, old in changed.items()), len(changed), quote="")
    if changed:
        warnings.append(f"Stata cannot hold some names, so they are the labels: {pairs}.")
    return warnings


def _value_labels(labels: Mapping[float, str], used: set[float]) -> tuple[dict[int, str], bool]:
    """Those that fit, and whether a code that is used has lost its label."""
    kept, size = {}, 0
    for code in sorted(labels, key=lambda code: code not in used):
        if code.is_integer() and abs(code) <= _LARGEST_LONG:
            size += len(labels[code].encode()) + 1
            if size <= _LABEL_BYTES:
                kept[int(code)] = labels[code]
    return dict(sorted(kept.items())), any(code in used and code not in kept for code in labels)


def stata_names(names: Sequence[str]) -> list[str]:
    """A name that Stata can hold stays as it is."""
    new_names, taken = [], {name for name in names if _valid(name) == name}
    for name in names:
        new, number = _valid(name), 1
        while new in new_names or (new != name and new in taken):
            number += 1
            new = f"{_valid(name)[: _LONGEST - 1 - len(str(number))]}_{number}"
        new_names.append(new)
    return new_names


def _valid(name: str) -> str:
    # pandas takes no letter below 192, such as µ.
    new = "".join(
        c if (c.isascii() and c.isalnum()) or (c.isalpha() and c >= "À") else "_" for c in name
    )
    if not new or new[0].isdigit() or new in _KEYWORDS or _RESERVED.fullmatch(new):
        new = f"_{new}"
    # The end is kept, since that is where the names of the two groups differ.
    return new if len(new) <= _LONGEST else f"{new[:15]}_{new[-16:]}"


def _fitted(column: Any, name: str) -> Any:
    column = dates_within(exact(simple(column), 2**53), *_CALENDAR)
    if column.type == pa.float64() and largest(column) == math.inf:
        raise DemError(
            f"Column '{name}' holds infinite values, which Stata cannot. Export it as .csv or "
            ".parquet."
        )
    if pa.types.is_integer(column.type) or column.type in (pa.bool_(), pa.null()):
        column = column.cast(pa.int64())
        fits = not column.null_count and largest(column) <= _LARGEST_LONG
        return column.cast(pa.int32() if fits else pa.float64())
    return column


def _series(column: Any) -> pd.Series:
    if column.type == pa.string():
        return pd.Series(column.fill_null("").to_pylist(), dtype=object)
    if pa.types.is_temporal(column.type):
        column = column.cast(pa.timestamp("ns"))
    return column.to_pandas()
