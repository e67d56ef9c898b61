"""Put an apostrophe before whatever a spreadsheet could run as a formula in a CSV file.

A spreadsheet that expects another separator ignores our quotes, and so may start a cell within
ours. Text that has apostrophes there gets one more, so that taking one off restores any cell.
"""

from __future__ import annotations

import re
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

_EQUALS, _SIGNS = "=＝", "+＋－\\-"
_STARTS = f"{_EQUALS}@＠{_SIGNS}"
_BREAKS = "\n\r\x0b\x0c\x85\u2028\u2029"
_BLANK = "[\\s\u200b\u2060\ufeff]"
_LEAD = f"'*(?:(?![\t{_BREAKS}]){_BLANK}|\")*"
_NUMBER = rf"[{_SIGNS}]?(?:\d+(?:,\d{{3}})*(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?%?"
# Signs alone, a number, a mean with its SD and an estimate with its interval can call nothing.
_SPREAD = rf"{_NUMBER}(?: to {_NUMBER})?|n/a|no interval"
_HARMLESS = rf"{_BLANK}*(?:[{_SIGNS}]+|{_NUMBER}(?: \((?:{_SPREAD})\))?) *"

_FORMULA = re.compile(
    "|".join(
        [
            rf"\A(?!{_HARMLESS}\Z)(?='*(?:{_BLANK}*[{_STARTS}]|[\t\r]))",
            *(
                rf"(?<=[{mark}])(?={_LEAD}[{_STARTS}])(?!{_HARMLESS}(?:[{mark}]|\Z))"
                for mark in (";", "\t", _BREAKS)
            ),
            # Text such as "[-5, -inf)" is common, so after these a sign must lead to a call.
            rf"(?<=[,|])(?={_LEAD}(?:[{_EQUALS}]|[{_STARTS}][^,]{{0,255}}\w[(|]))",
        ]
    )
)
# Arrow finds the few cells that are worth a closer look.
_SUSPECT = f"(^|[;,|\t{_BREAKS}])['\"\\s\\pZ\\pC]*[{_STARTS}]|^'*[\t\r]"


def as_text(column: Any) -> tuple[Any, bool]:
    """The column with an apostrophe before each formula, and whether any cell got one."""
    suspects = pc.unique(column.filter(pc.match_substring_regex(column, _SUSPECT)))
    marked = pa.array([_FORMULA.sub("'", text) for text in suspects.to_pylist()], pa.string())
    if marked.equals(suspects):
        return column, False
    return pc.coalesce(marked.take(pc.index_in(column, suspects)), column), True
