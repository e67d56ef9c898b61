"""Sums of doubles that lose no digits and do not depend on the order of the rows.

Each value, and its square, is cut into parts of a few bits on a grid that its own size fixes.
Parts of values of like size then add without rounding, and that is just when the variance
needs it: q/n - mean^2 cancels only if the values lie close together. The sums of the parts are
plain totals, so they merge by addition.

A quantity with a `scale` cuts all smaller values on one grid, so that small and large ones add
without rounding too. Parts of 21 bits leave room for billions of patients. The product's rounding
error is Dekker's (Numerische Mathematik 18, 1971).
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dem_spark.engine.sql import cut, double
from dem_spark.study.layout import Quantity
from dem_spark.study.values import ARMS


def sums(names: Iterable[str]) -> list[Column]:
    return [F.expr(f"sum({name}) AS {name}") for name in names]


def with_parts(frame: DataFrame, quantities: Sequence[Quantity]) -> DataFrame:
    """Add the parts of each quantity's column, which must be finite or null."""
    if not quantities:
        return frame
    squares, parts = [], []
    for quantity in quantities:
        value = quantity.column
        square, error, size = f"{value}_p", f"{value}_e", f"{value}_s"
        if not quantity.auxiliary:
            squares.append(f"{value} * {value} AS {square}")
        if not (quantity.whole or quantity.auxiliary):
            squares.append(f"{_product_error(value, value)} AS {error}")
        if quantity.auxiliary:
            texts = cut(value, value, 21, 42)
        elif quantity.whole:
            texts = [value, square]
        elif quantity.scale:
            scale = double(quantity.scale)
            if quantity.bounded:
                size = scale
            else:
                squares.append(f"IF(abs({value}) > {scale}, abs({value}), {scale}) AS {size}")
            p = cut(square, f"{size} * {size}", 21, 42, 63, 84)
            e = cut(error, f"{size} * {size}", 63, 84)
            lower = (f"{part} + {rest}" for part, rest in zip(p[2:], e, strict=True))
            texts = [*cut(value, size, 21, 42), p[0], p[1], *lower]
        else:
            p, e = cut(square, square, 21, 42), cut(error, square, 63, 84)
            texts = [*cut(value, value, 21, 42), p[0], p[1], f"{p[2]} + {e[0]}", e[1], e[2]]
        names = quantity.sums + quantity.squares
        parts += [f"{text} AS {name}" for text, name in zip(texts, names, strict=True)]
    return frame.selectExpr("*", *squares).selectExpr("*", *parts)


class Totalled(NamedTuple):
    """SQL for how many values a row stands for, and for the parts of their sum and squares."""

    n: str
    sums: Sequence[str]
    squares: Sequence[str]

    @classmethod
    def of(cls, quantity: Quantity, n: str, name: str = "{}") -> Totalled:
        """`name` gives the column of each part."""
        sums, squares = (list(map(name.format, p)) for p in (quantity.sums, quantity.squares))
        return cls(n, [*sums, "0D", "0D"][:3], [*squares, *["0D"] * 4][:5])

    @property
    def divisor(self) -> str:
        return f"CAST(greatest({self.n}, 1L) AS DOUBLE)"


def with_deviations(rows: DataFrame, totals: Mapping[str, Totalled], *further: str) -> DataFrame:
    """Add each name's `_ss`, the sum of squared deviations. Its sum is n * `_centre` + `_rest`."""
    sums, centres, rests, moments = [], [], [], list(further)
    for stem, total in totals.items():
        n, s, q = total.divisor, total.sums, total.squares
        high, low, centre, rest = (f"{stem}_{x}" for x in ("high", "low", "centre", "rest"))
        sums.append(f"{s[0]} + {s[1]} + {s[2]} AS {high}")
        centres += [f"{s[0]} - {high} + {s[1]} + {s[2]} AS {low}", f"{high} / {n} AS {centre}"]
        # The exact sum is n * centre + rest, so squared over n it is centre * (sum + rest).
        rests.append(f"{high} - {n} * {centre} - {_product_error(n, centre)} + {low} AS {rest}")
        deviations = (
            f"{q[0]} - {centre} * {high} + {q[1]} + {q[2]} - {_product_error(centre, high)}"
            f" + {q[3]} + {q[4]} - {centre} * ({low} + {rest})"
        )
        noise = f"{q[0]} * {double(2.0**-100)}"
        moments.append(
            f"coalesce(nullif(greatest({deviations}, {noise}), {noise}), 0D) AS {stem}_ss"
        )
    for step in (sums, centres, rests, moments) if totals else ():
        rows = rows.selectExpr("*", *step)
    return rows


def about(centre: float, stem: str, total: Totalled) -> tuple[str, str]:
    """After `with_deviations`: the sum of the distances from a centre, and of their squares."""
    distances = f"({total.n} * ({stem}_centre - {double(centre)}) + {stem}_rest)"
    return distances, f"({stem}_ss + {distances} * {distances} / {total.divisor})"


def with_centred_moments(
    clusters: DataFrame, quantities: Sequence[Quantity], pool: str = ""
) -> DataFrame:
    """Add each arm's sum of squared deviations, and the difference of the two means.

    With `pool`, the totals are read from the columns that have that prefix.
    """
    totals, differences = {}, []
    for quantity in quantities:
        t, c = stems = [f"{quantity.column}_{arm}" for arm in ARMS]
        for arm, stem in zip(ARMS, stems, strict=True):
            totals[stem] = Totalled.of(quantity, f"{pool or 'n_'}{arm}", f"{pool}{{}}_{arm}")
        differences.append(
            f"({t}_centre - {c}_centre) + ({t}_rest / {totals[t].divisor}"
            f" - {c}_rest / {totals[c].divisor}) AS {quantity.column}"
        )
    return with_deviations(clusters, totals, *differences)


def _product_error(x: str, y: str) -> str:
    (x1, x2), (y1, y2) = _halves(x), _halves(y)
    return f"({x1} * {y1} - {x} * {y} + {x1} * {y2} + {x2} * {y1} + {x2} * {y2})"


def _halves(value: str) -> tuple[str, str]:
    scaled = f"{value} * 134217729D"
    high = f"({scaled} - ({scaled} - {value}))"
    return high, f"({value} - {high})"
