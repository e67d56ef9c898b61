"""Codes for unknown, such as 999 and -99, among numbers that are added up."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import double
from dem_spark.study.layout import Sign
from dem_spark.study.words import NINES

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan

End = Literal["max", "min"]

_CODES = {"max": NINES, "min": (-9.0, *(-code for code in NINES))}


def code_signs(column: str, end: End) -> dict[str, Sign]:
    """The furthest value at that end that looks like a code, and the furthest other."""
    codes = ", ".join(map(double, _CODES[end]))
    return {
        f"{column}_{end}_{name}": Sign(end, f"IF({column} {test} ({codes}), {column}, 0D)")
        for name, test in (("code", "IN"), ("other", "NOT IN"))
    }


def furthest_other(scan: Scan, column: str, end: End) -> float:
    return float(scan.kept[f"{column}_{end}_other"].abs().max())


def code_warnings(
    scan: Scan, column: str, name: str, end: End, pile: float = math.inf
) -> Iterator[Diagnostic]:
    """A code counts if it lies twice as far out as all else, or beyond it for `pile` patients."""
    code, other = scan.kept[f"{column}_{end}_code"].agg(end), furthest_other(scan, column, end)
    stands_out = abs(code) > 2 * other
    if stands_out or (abs(code) > other and pile < math.inf):
        held = scan.common_values(column, name, f"status = 0 AND {column} = {code:.0f}")
        patients = sum(held.values())
        if stands_out or patients >= pile:
            yield catalog.NUMBER_LIKE_CODE(name, values={f"{code:.0f}": patients})
