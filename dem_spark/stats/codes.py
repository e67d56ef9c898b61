"""Codes for unknown, such as 999 and -99, among numbers that are added up or have a tolerance."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import pandas as pd

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import double
from dem_spark.study import limits
from dem_spark.study.layout import Sign
from dem_spark.study.words import LIKE_CODES, NINES, number_text

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan

End = Literal["max", "min"]

# Values are turned so that the end is their greatest: at the lower end, 99 stands for -99.
_CODES = {"max": LIKE_CODES, "min": (1.0, 7.0, 8.0, 9.0, *LIKE_CODES)}
_GAP = 1.2
_NONE = -limits.MAGNITUDE
_PILE = 5  # So many patients at a greatest value such as 999 are unlikely to be chance.


def _turned(column: str, end: End) -> str:
    return column if end == "max" else f"-{column}"


def _is_code(column: str, end: End) -> str:
    value, codes = _turned(column, end), _CODES[end]
    return f"{value} >= {double(min(codes))} AND {value} IN ({', '.join(map(double, codes))})"


def code_signs(column: str, end: End) -> dict[str, Sign]:
    """The furthest value at that end that looks like a code, and the furthest other."""
    value, is_code = _turned(column, end), _is_code(column, end)
    return {
        f"{column}_{end}_{name}": Sign("max", f"IF({test}, {value}, {double(_NONE)})")
        for name, test in (("code", is_code), ("other", f"NOT ({is_code})"))
    }


def furthest_other(scan: Scan, column: str, end: End) -> float:
    return float(scan.kept[f"{column}_{end}_other"].max())


def _patients_needed(code: float, other: float, gap: float) -> int | None:
    """How many must have the code before it stands out from the furthest other value, if any."""
    if code <= 0 or other == _NONE:
        return None
    if code == 1:  # A scale may well start at -1, but then it also has 0 or 1.
        return 2 if other < -1 else None
    if code > 2 * other:  # One long stay can be 88 days.
        return 1 if code >= min(NINES) or code == 9 else 2
    return _PILE if code in NINES and code > gap * other else None


def code_warnings(
    scan: Scan, column: str, name: str, end: End, gap: float = _GAP
) -> Iterator[Diagnostic]:
    """A pile of patients at 999 counts if it lies `gap` times as far out as all else."""
    code, other = scan.kept[f"{column}_{end}_code"].max(), furthest_other(scan, column, end)
    if scan.kept.empty or not (needed := _patients_needed(code, other, gap)):
        return
    value = _turned(column, end)
    among = f"status = 0 AND {_is_code(column, end)} AND {value} > {double(gap * max(other, 0))}"
    held = scan.patients_by({"code": column}, among).sort_values("code")
    if held.patients.sum() >= needed:
        values = dict(zip(map(number_text, held.code), map(int, held.patients), strict=True))
        yield catalog.NUMBER_LIKE_CODE(name, values=values)


def codes_among(patients: pd.Series) -> dict[str, int]:
    """The same rule where the values at both ends are at hand, each with its patients."""
    found: dict[str, int] = {}
    for end, sign in (("max", 1), ("min", -1)):
        values = sign * patients.index.to_series()
        is_code = values.isin(_CODES[end])
        code, other = (max(values[side], default=_NONE) for side in (is_code, ~is_code))
        held = patients[is_code & (values > _GAP * max(other, 0))]
        if (needed := _patients_needed(code, other, _GAP)) and held.sum() >= needed:
            found |= dict(zip(map(number_text, held.index), map(int, held), strict=True))
    return found
